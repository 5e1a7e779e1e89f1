"""Exact theory of polling models whose visits end by a service discipline.

The modules cite three papers by their first author, with the papers' equation numbers in brackets:

- Dorsman, Borst, Boxma and Vlasiou, "Markovian polling systems with an application to wireless
  random-access networks";
- Boxma and Weststrate, "Waiting times in polling systems with Markovian server routing";
- van der Mei and Levy, "Polling systems in heavy traffic: Exhaustiveness of service policies".
"""

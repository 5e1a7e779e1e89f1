"""Where an application's packets enter and leave a live node: a UDP socket, or a TUN device."""

"""What `solve`, `optimise` and `simulate` print: the answer in a sentence, and one table."""

"""What every part shares: schemas, laws, random streams, messages and the run folder."""

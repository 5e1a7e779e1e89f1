"""What users write: scenarios, models and sweeps, and how they are read and checked."""

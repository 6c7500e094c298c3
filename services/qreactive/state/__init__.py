"""A service's state as bytes: in checkpoints, and inside saved models."""

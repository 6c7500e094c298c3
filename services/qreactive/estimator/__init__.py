"""Order flow in, models out."""

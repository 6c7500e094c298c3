"""Transport, checkpoints and metrics."""

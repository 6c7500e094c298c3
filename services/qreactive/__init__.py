"""Live order book probabilities from the queue-reactive model."""

"""The engine of the memory model."""

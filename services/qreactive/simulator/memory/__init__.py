"""The engine of the model with memory."""

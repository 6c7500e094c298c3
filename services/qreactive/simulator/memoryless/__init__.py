"""The engine of the paper's models and of `sized`, whose rates depend on the queues alone."""

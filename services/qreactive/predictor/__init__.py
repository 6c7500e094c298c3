"""Books and models in, signals out."""

"""LOBSTER's files."""

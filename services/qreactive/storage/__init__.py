"""The files that qreactive writes."""

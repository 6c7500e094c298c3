"""Intensities, stationary laws and exact probabilities."""

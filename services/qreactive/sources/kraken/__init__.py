"""Kraken's live feed."""

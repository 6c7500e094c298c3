"""Databento's files and live feed."""

"""Binance's spot and futures feeds."""

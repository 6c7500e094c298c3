"""Tardis's increments. Its snapshots and trades are plain tables, which `sources.tables` reads."""

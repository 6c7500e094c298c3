"""Files, live feeds and simulated markets, each turned into level-5 updates and trades."""

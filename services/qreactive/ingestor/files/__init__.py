"""Files and DataFrames, each turned into level-5 updates and trades."""

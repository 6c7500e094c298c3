"""What `qreactive archive` keeps: the topics as Parquet, by day and symbol."""

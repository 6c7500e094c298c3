"""Parent orders in a model's market: their cost and their impact."""

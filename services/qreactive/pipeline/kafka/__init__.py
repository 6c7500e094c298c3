"""Runs each service on Kafka, and reads what they publish."""

"""Runs the services, in one process or each on Kafka."""

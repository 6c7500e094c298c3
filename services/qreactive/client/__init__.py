"""For an algo that reads signals from Kafka."""

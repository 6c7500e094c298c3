"""The two Kafka clients, behind one interface. Nothing else imports either."""

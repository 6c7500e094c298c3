"""The records that services exchange, and what all of them share."""

"""The records that services exchange, and the options and errors that they share."""

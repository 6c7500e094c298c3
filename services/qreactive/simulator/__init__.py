"""The compiled market simulator."""

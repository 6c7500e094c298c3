"""The user's own order: shadow orders to learn from, and answers by look-up."""

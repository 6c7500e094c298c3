"""The orders that a user has registered: their places, their updates and their scores."""

"""The JSON books of a user's own feed handler."""

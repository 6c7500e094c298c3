"""Online regressions, their features, and the scores of what they said."""

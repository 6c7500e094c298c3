"""Works parent orders through recorded data."""

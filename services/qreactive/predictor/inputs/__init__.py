"""What the user's own inputs add to the forecasts."""

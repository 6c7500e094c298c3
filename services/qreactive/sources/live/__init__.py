"""What all live feeds share."""

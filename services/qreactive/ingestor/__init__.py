"""Files and feeds in, order flow out."""

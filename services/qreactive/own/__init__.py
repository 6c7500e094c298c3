"""Our own real orders: what the venue has reported of them, and the feed without them."""

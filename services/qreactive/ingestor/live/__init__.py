"""Live feeds, and recordings of them."""

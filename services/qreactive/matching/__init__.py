"""An order that rests in a queue, and what the order flow does to it."""

"""The memory model: what it remembers, what its rates depend on, and how it is fitted."""

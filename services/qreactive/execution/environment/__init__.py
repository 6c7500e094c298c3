"""A parent order, worked one decision at a time by an agent outside the kernels."""

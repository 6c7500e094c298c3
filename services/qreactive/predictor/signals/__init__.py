"""The signals: the raw model's, corrected by what the stream has taught."""

"""What the simulator works out beside the stream, for the signals to look up."""

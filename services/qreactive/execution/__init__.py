"""Tactics, and the one driver that works them on a simulated or a recorded venue."""

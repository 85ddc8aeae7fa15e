"""Answers about several events together: their states, and the time to the first."""

"""Predictions for many rows by interpolation. What it cannot vouch for is left to the plain calculation."""

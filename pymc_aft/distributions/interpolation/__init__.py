"""Smooth functions of many rows from their values at a few nodes, with a bound on the error."""

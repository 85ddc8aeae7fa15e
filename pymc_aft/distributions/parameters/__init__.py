"""Distributions and changes of variable for parameters, as against times."""

"""Reversible jump for a normal mixture."""

"""Longer chains: when the user resumes a fit, and when a fit falls short."""

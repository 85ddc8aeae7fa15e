"""Prediction, summaries, comparison and checks, written once against the family interface."""

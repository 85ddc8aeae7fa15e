"""Answers beyond the model's own curves: with a life table, a discount, or an effect that wanes."""

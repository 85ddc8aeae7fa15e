"""The left-hand side: bounds, weights, and the rows that follow one subject."""

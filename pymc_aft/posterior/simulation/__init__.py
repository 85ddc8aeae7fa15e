"""Data drawn from a model, as a study would have recorded them."""

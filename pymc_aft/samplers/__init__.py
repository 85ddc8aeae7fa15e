"""The updates that the step methods run. They know nothing of formulas or of `pm.sample`."""

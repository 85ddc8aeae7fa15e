"""What predictions and cross-validation compile."""

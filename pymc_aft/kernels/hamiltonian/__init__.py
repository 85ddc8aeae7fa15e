"""What the compiled NUTS runs beside the row kernels."""

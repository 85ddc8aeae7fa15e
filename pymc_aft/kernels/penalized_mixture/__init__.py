"""What the moves of a penalized Gaussian mixture run."""

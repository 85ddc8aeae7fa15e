"""Whether to believe a fit: leaving out, predictive checks, residuals and the Turnbull estimate."""

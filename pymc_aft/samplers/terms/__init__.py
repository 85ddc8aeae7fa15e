"""The updates of what a term has beside its coefficients: a smooth's sd, and missing covariates."""

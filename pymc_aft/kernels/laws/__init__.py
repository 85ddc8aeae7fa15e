"""The likelihoods of the laws of time: row kernels, and the same for single windows."""

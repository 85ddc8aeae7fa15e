"""Numba on plain arrays. Nothing here knows of PyTensor, PyMC or pandas."""

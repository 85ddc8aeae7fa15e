"""Hamiltonian moves for a penalized Gaussian mixture."""

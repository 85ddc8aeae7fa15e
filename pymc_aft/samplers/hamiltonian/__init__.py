"""The compiled Hamiltonian sampler, for every model with a differentiable likelihood."""

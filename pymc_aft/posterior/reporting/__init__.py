"""Tables for a paper: curves of effects, clusters, and simultaneous regions."""

"""What the Gibbs sweep and the reversible jumps run."""

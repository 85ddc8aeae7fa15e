"""From a specification to draws, through `pm.sample`."""

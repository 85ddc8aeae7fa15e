"""The distributions of some rows' times in some draws, which answers read."""

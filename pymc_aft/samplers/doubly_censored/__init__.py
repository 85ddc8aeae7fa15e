"""What joins the regressions of an onset and of the delay after it."""

"""Other losses than the square, as weighted regressions of a working response."""

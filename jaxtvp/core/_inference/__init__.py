"""Standard errors, bands and the constancy test."""

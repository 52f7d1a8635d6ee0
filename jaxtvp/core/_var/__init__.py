"""Vector autoregressions: their paths, their impulse responses, and bands for those."""

"""Predictive regressions: overlapping responses, and feedback from errors to regressors."""

"""Regressions from the sums at each position: panels, calendar windows, and another variable."""

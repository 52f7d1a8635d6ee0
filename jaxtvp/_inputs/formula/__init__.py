"""Evaluate formulas. formulaic is slow to import, so these modules are imported on first use."""

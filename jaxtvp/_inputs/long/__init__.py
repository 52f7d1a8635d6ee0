"""Split a long table into its series."""

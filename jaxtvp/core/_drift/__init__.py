"""The model of drift and noise, behind the default band and the expected error."""

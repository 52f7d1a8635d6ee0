"""Panels and repeated cross-sections, whose units share coefficients that change over time."""

from jaxtvp.panel._fit import fit

__all__ = ["fit"]

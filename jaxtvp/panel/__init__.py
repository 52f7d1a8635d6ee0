"""Panels and repeated cross-sections, whose units share coefficients that change over time."""

from jaxtvp.panel._fit import fit
from jaxtvp.panel._fit import fit_panel as _fit_panel  # noqa: F401

__all__ = ["fit"]

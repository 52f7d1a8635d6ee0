"""Bai and Perron's structural breaks: how many there are, and when."""

from jaxtvp.breaks._detect import Breaks, detect

__all__ = ["Breaks", "detect"]

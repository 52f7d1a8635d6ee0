"""Pad samples to a few lengths, so that similar ones share their compiled steps."""

_SHORTEST = 256
_LEAST_STEP = 128


def padded_length(rows: int) -> int:
    """Four lengths for each doubling, so a long sample grows by a quarter at most."""
    step = max((1 << (rows - 1).bit_length()) // 8, _LEAST_STEP)
    return max(-(-rows // step) * step, _SHORTEST)

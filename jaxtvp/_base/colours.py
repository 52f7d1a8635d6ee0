"""The colours of every figure."""

INK, ACCENT, GREY = "#1f4e79", "#c55a11", "#666666"

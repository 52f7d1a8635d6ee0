"""Regressions whose coefficients change over time, by the kernel method of M. Nishi.

Start with `fit`. Names load on first use, so `import jaxtvp.core` brings in JAX alone.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from jaxtvp import bayes, breaks, core, lp, panel, simulate, theory, var
    from jaxtvp._backtest import backtest
    from jaxtvp._bandwidth import CV, Bandwidth, Bootstrap, Gradient, Selection
    from jaxtvp._fit import fit
    from jaxtvp._fit_many import fit_many
    from jaxtvp._read import read_french, read_table
    from jaxtvp._results import Backtest, Comparison, ConstancyTest, Fits, Results, compare

__version__ = "0.1.0"
__all__ = [
    "CV",
    "Backtest",
    "Bandwidth",
    "Bootstrap",
    "Comparison",
    "ConstancyTest",
    "Fits",
    "Gradient",
    "Results",
    "Selection",
    "backtest",
    "bayes",
    "breaks",
    "compare",
    "core",
    "fit",
    "fit_many",
    "lp",
    "panel",
    "read_french",
    "read_table",
    "simulate",
    "theory",
    "var",
]
_HOMES = {
    "_backtest": ("backtest",),
    "_fit": ("fit",),
    "_fit_many": ("fit_many",),
    "_read": ("read_french", "read_table"),
    "_results": ("Backtest", "Comparison", "ConstancyTest", "Fits", "Results", "compare"),
    "_bandwidth": ("Bandwidth", "Selection", "CV", "Bootstrap", "Gradient"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"jaxtvp.{module}"), name)
    if name in (*__all__, "sklearn"):
        return _import_module(f"jaxtvp.{name}")
    raise AttributeError(f"module 'jaxtvp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

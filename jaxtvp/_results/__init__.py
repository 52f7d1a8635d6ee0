"""What a fit returns, and how it is shown: tables, summary, figures and warnings."""
# ruff: noqa: F401

from jaxtvp._results.backtest import Backtest
from jaxtvp._results.cautions import moved_by
from jaxtvp._results.comparison import Comparison, compare
from jaxtvp._results.constancy import ConstancyTest
from jaxtvp._results.fits import Fits, stacked
from jaxtvp._results.horizons import Panels, plot_horizons, plot_map
from jaxtvp._results.plots import add_truth
from jaxtvp._results.report import Section, Summary, lay_out
from jaxtvp._results.results import Results
from jaxtvp._results.summary import about_sample
from jaxtvp._results.warnings import (
    CONSTANTS_SEE_AHEAD,
    FEEDBACK_SEES_AHEAD,
    nothing_valid,
    unexpected,
    warn_of_losses,
    warn_of_options,
)

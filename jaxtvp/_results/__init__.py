"""What a fit returns, and how it is shown: tables, summary, figures and warnings."""

from jaxtvp._results.constancy import ConstancyTest
from jaxtvp._results.plots import add_truth
from jaxtvp._results.results import Results
from jaxtvp._results.warnings import nothing_valid, warm_up, warn_of_losses

__all__ = ["ConstancyTest", "Results", "add_truth", "nothing_valid", "warm_up", "warn_of_losses"]

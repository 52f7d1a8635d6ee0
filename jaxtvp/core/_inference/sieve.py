"""The sieve band: for noise alone, from draws of the model's autoregressive errors."""

from typing import Any

from jax import Array

from jaxtvp._engine import Draws, add_up, normal_quantile, ratio, root, vmap, xp
from jaxtvp._runtime import over_draws, step
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.sandwich import student_stretch
from jaxtvp.core._inference.bootstrap import count_sizes, critical_value, worst_date
from jaxtvp.core._regression.local_fit import Fit


def sieve_radius(
    fit: Fit, posterior: Posterior, draws: Draws, level: Array, simultaneous: bool
) -> Array:
    """The (T, p) half-width, widened for the error in the autoregression."""
    plan, inputs = draws.plan(fit.fitted, 4 * fit.params.size), (fit, posterior)
    (squares,) = over_draws(_squares, draws, plan, "sieve band", inputs)
    sd = root(squares / draws.n_boot)
    (counts,) = over_draws(_counts, draws, plan, "sieve band", (simultaneous, *inputs, sd, level))
    critical = critical_value(counts, level).reshape(len(sd), -1)
    return (sd * critical * sieve_stretch(posterior, level)).T


def sieve_errors(posterior: Posterior, eta: Array) -> Array:
    """(T,) errors whose innovations are the sample's times the multipliers `eta`."""
    observed, errors = posterior.observed, posterior.errors
    drawn = errors.autoregression.colour(observed.close(eta)[None] * errors.innovations)
    return ratio(observed.spread(drawn[0]), posterior.scale)


def sieve_stretch(posterior: Posterior, level: Array) -> Array:
    """Student's quantile over the normal's, for the degrees of freedom of a long-run variance."""
    errors = posterior.errors.autoregression
    dof = posterior.observed.total / (2 * errors.order[0] * xp.maximum(errors.inflation[0], 1))
    return student_stretch(normal_quantile(level), xp.maximum(dof, 2))


def _errors(fit: Fit, posterior: Posterior, eta: Array) -> Array:
    return fit.design.restore(fit.refit(sieve_errors(posterior, eta)))


@step()
def _squares(fit: Fit, posterior: Posterior, eta: Array, wanted: Any) -> Array:
    return add_up(vmap(lambda eta: _errors(fit, posterior, eta) ** 2)(eta), wanted)


@step("simultaneous")
def _counts(
    simultaneous: bool,
    fit: Fit,
    posterior: Posterior,
    sd: Array,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    def draw(eta: Array) -> Array:
        error = _errors(fit, posterior, eta)
        return worst_date(fit, error, sd) if simultaneous else ratio(error, sd)

    return count_sizes(vmap(draw)(eta), level, wanted)

"""Choose h, or one for each coefficient, by the error that the model of drift expects."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from jaxtvp._bandwidth.evidence import THE_WIDEST, Choice
from jaxtvp._fitting import FEWEST_DATES, Model, draws_for
from jaxtvp._inputs import Unidentified, beyond_model
from jaxtvp._runtime import on_host
from jaxtvp.core._inference.constancy import could_reject
from jaxtvp.core._selection.widths import (
    Search,
    choose_each,
    choose_one,
    first_is_better,
    heeding_test,
    trial_paths,
)

_WIDER = 2**0.5, 2, 8**0.5
_THE_MODEL = (
    "the least expected squared error, under a model in which every coefficient may drift and the "
    "errors may be autocorrelated"
)


def by_posterior(model: Model, each: bool) -> tuple[np.ndarray, Choice]:
    """One h for all the coefficients that vary, or one for `each`; and the evidence."""
    if not model.enough:
        raise _no_choice(model)
    smoother = model.settings.smoother
    searched = _centred(model) if each and model.settings.horizon else model
    posterior, held = searched.posterior(each), ~model.free
    with on_host():
        posterior = posterior.with_steps(None)
    with searched.searching(posterior) as problem:
        trials = searched.trials or partial(trial_paths, smoother, problem.design)
        one, nearest = jax.device_get(choose_one(smoother, problem, trials, held))
        if np.isnan(one.chosen):
            raise _no_choice(model)
        if not each:
            return _one(one, float(problem.design.span))
        search = jax.device_get(choose_each(smoother, problem))
    widths = _heeding_test(model, search)
    if model.settings.horizon:  # so that no slope stands in for the level
        widths = np.where(_is_constant(model) & ~held, widths.min(), widths)
    with searched.searching(posterior) as problem:
        path = trials(widths[None])
        # The search does not see that a narrow window's unit effects take up variation.
        for wider in np.outer(_WIDER, widths) if searched.trials and widths.min() < np.inf else ():
            if first_is_better(smoother, problem, tried := trials(wider[None]), path[0]):
                widths, path = wider, tried
        separate = bool(first_is_better(smoother, problem, path, nearest))
        search = search._replace(chosen=np.where(separate, widths, one.chosen))
        return _each(model, search, float(problem.design.span), separate)


def _is_constant(model: Model) -> np.ndarray:
    return np.ptp(model.sample.X[model.sample.usable], axis=0) == 0


def _centred(model: Model) -> Model:
    """The model of the same regression with no origin of the caller's, beside an intercept."""
    sample, constant = model.sample, _is_constant(model)
    means = sample.X[sample.usable].mean(axis=0) * ~constant * (constant & model.free).any()
    return model.like(replace(sample, X=sample.X - means))


def _heeding_test(model: Model, search: Search) -> np.ndarray:
    """The test takes draws, so it is run only if its verdict could change a width."""
    flat = np.isinf(search.chosen) & np.isfinite(search.distances[:-1]).any(axis=0)
    if not flat.any():
        return np.asarray(search.chosen)
    null = jax.device_get(next(model.nulls()))
    with on_host():
        if not could_reject(null, flat | np.isinf(search.chosen).all()):
            return np.asarray(search.chosen)
    pvalue = model.constancy(draws_for(model.dates)).pvalue
    with on_host():
        return np.asarray(heeding_test(search, pvalue))


def _one(search: Search, span: float) -> tuple[np.ndarray, Choice]:
    chosen, shares = (np.asarray(each, float) / span for each in search[:2])
    curve = pd.Series(search.distances, pd.Index(shares, name="h"), name="avoidable squared error")
    curve = curve[curve.first_valid_index() :]
    reason = f"It has {_THE_MODEL}." + THE_WIDEST.format("coefficients") * bool(
        chosen == shares[-1]
    )
    at_edge = bool(chosen in curve.index[[0, -1]])
    return chosen[None], Choice(float(chosen), reason, {"h_curve": curve}, False, at_edge)


def _each(model: Model, search: Search, span: float, separate: bool) -> tuple[np.ndarray, Choice]:
    varying = model.sample.varying
    chosen, shares = (
        np.asarray(search.chosen, float)[varying] / span,
        np.asarray(search.widths, float) / span,
    )
    index, names = pd.Index(shares, name="h"), model.sample.names[varying]
    tried = ~np.isnan(distances := np.asarray(search.distances)[:, varying])
    curves = pd.DataFrame(distances[tried.any(axis=1)], index[tried.any(axis=1)], names)
    at_edge = bool(((shares[tried.argmax(axis=0)] == chosen) & np.isfinite(chosen)).any())
    reason = (
        f"Each window is the one whose estimate has {_THE_MODEL}. A coefficient that is left "
        "constant has a band that allows for drift too slight to track."
        if separate
        else f"Separate windows gain nothing here. This one has {_THE_MODEL}."
    )
    return chosen, Choice(chosen.min(), reason, {"h_curve": curves}, False, at_edge)


def _no_choice(model: Model) -> Unidentified:
    least = model.settings.min_rows
    if cause := beyond_model(model.sample):
        return Unidentified(cause)
    return Unidentified(
        f"Too few rows to choose a bandwidth: that takes {FEWEST_DATES} dates, and a window that "
        f"identifies {len(model.free)} coefficients{f' and holds min_rows={least}' * bool(least)}. "
        "Give a wide h, such as h=1, or drop regressors."
    )

"""The command's averages, changes, contrasts, forecasts and draws."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._results import Fits, Results, stacked

_DRAWS = 200


def claim_texts(results: Any, flags: dict[str, Any], new: pd.DataFrame | None = None) -> list[str]:
    """The tables to print. `new` holds the rows to forecast."""
    level, of, tables = flags.get("level", 0.95), flags.get("of"), {}
    if of and not flags.keys() & {"average", "change", "table"}:
        raise ValueError("--of says what --average, --change or --table is of; add one of them.")
    asked = {"level": level} | ({"of": of} if of else {})
    for text in flags.get("average", ()):
        tables[f"Average over {text}"] = results.average(_period(text), **asked)
    for before, after in flags.get("change", ()):
        periods = _period(before), _period(after)
        tables[f"Change from {before} to {after}"] = results.change(*periods, **asked)
    if "jumps" in flags and isinstance(results, Fits):
        tables["Jumps"] = results.jumps.set_index(["series", "term"])
    if new is not None:
        tables["Forecasts"] = results.forecast(new, level)
    return [
        f"{title}\n{each.to_string(float_format='{:.4g}'.format)}" for title, each in tables.items()
    ]


def read_jumps(words: list[str] | None) -> Any:
    """The argument `jumps`, from its flag's dates, which are all bare or all TERM=DATE."""
    if not words:
        return words is not None
    by_term: dict[str, list[Any]] = {}
    for term, _, date in (word.rpartition("=") for word in words):
        by_term.setdefault(term, []).append(_date(date))
    if "" in by_term and len(by_term) > 1:
        raise ValueError("--jumps takes dates, or TERM=DATE pairs, and not some of each.")
    return by_term.get("", by_term)


def _period(text: str) -> Any:
    return tuple(map(_date, text.split("..", 1))) if ".." in text else _date(text)


def _date(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return None if text in ("", "all") else text


def estimates_table(results: Results | Fits, of: str | None, band: dict[str, Any]) -> pd.DataFrame:
    """`to_frame`, with any contrast as one more term."""
    if not of:
        return results.to_frame(**band)
    if isinstance(results, Fits):
        return stacked({name: estimates_table(res, of, band) for name, res in results.items()})
    table = results.to_frame(**band)
    more = table[:: results.params.shape[1]].assign(term=of, se=np.nan)
    more[["estimate", "lower", "upper"]] = results.contrast(of, **band).to_numpy()
    return pd.concat([table, more])


def draws_table(results: Results | Fits) -> pd.DataFrame:
    if isinstance(results, Fits):
        return stacked({name: draws_table(res) for name, res in results.items()})
    labels, values = pd.DataFrame(results._sample.tidy_labels), results.draws(_DRAWS)
    table = labels.iloc[np.tile(np.arange(len(labels)), _DRAWS)]
    return table.assign(draw=np.arange(_DRAWS).repeat(len(labels)), value=values.ravel())

"""The reader of periods, against rows that are counted by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxtvp._inputs import read_period, read_sample, read_samples

T = 40
QUARTERS = pd.period_range("1975Q1", periods=T, freq="Q")
DAYS = pd.date_range("2008-09-25", periods=T)
INDEXES = {
    "quarters": QUARTERS,
    "starts": QUARTERS.to_timestamp(),
    "ends": QUARTERS.to_timestamp(how="end").normalize(),
    "texts": QUARTERS.astype(str),
    "fiscal": pd.period_range("1975Q1", periods=T, freq="Q-MAR"),
    "days": DAYS,
    "zoned": (DAYS + pd.Timedelta(hours=22)).tz_localize("America/New_York"),
    "years": pd.Index(range(1950, 1990), name="year"),
    "numbers": pd.Index(range(1950, 1990)),
    "names": pd.Index([f"{letter}{other}" for letter in "zyxw" for other in "abcdefghij"]),
    "levels": pd.MultiIndex.from_product([range(1975, 1985), range(1, 5)], names=["year", "q"]),
}


def table(index=None):
    values = np.random.default_rng(0).normal(size=(T, 2))
    return pd.DataFrame(values, INDEXES.get(index), ["y", "x"]).assign(z=np.arange(T)[::-1] / 10)


def rows(data, period, **options):
    mask = read_period(read_sample("y ~ x", data=data, **options), period)
    assert mask.dtype == bool and mask.shape == (T,)
    return np.flatnonzero(mask).tolist()


@pytest.mark.parametrize("index", ["quarters", "starts", "ends", "texts"])
def test_quarters_however_they_are_stored(index):
    for period, first, last in [
        (None, 0, 39),
        ("1979Q2", 17, 17),
        (pd.Period("1979Q2"), 17, 17),
        ("1976", 4, 7),
        (np.int64(1976), 4, 7),
        (("1960", "1979Q2"), 0, 17),
        (["1979Q3", 1980], 18, 23),
        ((1980, "1980Q2"), 20, 21),
        ((None, 1975), 0, 3),
        (slice("1984", None), 36, 39),
    ]:
        for data in (table(index), table(index)[::-1]):
            assert rows(data, period) == list(range(first, last + 1)), period


@pytest.mark.parametrize(
    ("index", "period", "first", "last"),
    [
        ("quarters", "1979-05-17", 17, 17),
        ("fiscal", "1975Q2", 1, 1),
        ("days", "2008-10", 6, 36),
        ("days", ("2008-09-30", "2008-10"), 5, 36),
        ("days", (pd.Timestamp("2008-09-26"), np.datetime64("2008-09-28")), 1, 3),
        ("days", pd.Timestamp("2008-09-26", tz="UTC"), 1, 1),
        ("days", DAYS[[2, 4]], 2, 4),
        ("zoned", "2008-10", 6, 36),
        ("zoned", datetime.date(2008, 9, 26), 1, 1),
        ("zoned", pd.Timestamp("2008-09-26 02:00", tz="UTC"), 0, 0),
        ("zoned", (None, "2008-09-27T01:00Z"), 0, 0),
        ("years", (1960, "1962"), 10, 12),
        ("numbers", (1900, "1962"), 0, 12),
        ("numbers", 1960, 10, 10),
        ("names", ("zc", "ya"), 2, 10),
        ("levels", (1976, 2), 5, 5),
        ("levels", ((1976, 2), (1977, 1)), 5, 8),
        (None, (0, 9), 0, 9),
    ],
)
def test_labels(index, period, first, last):
    assert rows(table(index), period) == list(range(first, last + 1))


def test_masks():
    data, flags = table("starts"), np.arange(T) < 3
    series = pd.Series(flags, data.index)
    longer = pd.concat([series, pd.Series([True], [pd.Timestamp("1900")])])
    labelled = series, series[::-1], series.astype("boolean"), series.to_period("Q"), longer
    for mask in (flags, list(flags), flags.tolist(), *labelled):
        assert rows(data, mask) == [0, 1, 2]
    for mask in labelled:
        assert rows(data[::-1], mask) == [0, 1, 2]
    column = data[::-1].rename_axis("date").reset_index()
    assert rows(column, column["date"] < "1975-10") == rows(column, series) == [0, 1, 2]
    with pytest.raises(ValueError, match="either order"):
        rows(data[::-1], flags)


def test_numbers_are_values_of_the_variable_that_coefficients_vary_along():
    data = table("quarters")
    assert rows(data, (0.1, 0.3), along="z") == [36, 37, 38]
    assert rows(data, (3.75, None), along="z") == [0, 1]
    assert rows(data, "1975", along="z") == [0, 1, 2, 3]
    with pytest.raises(ValueError, match=r"z runs from 0 to 3\.9"):
        rows(data, (5, 6), along="z")


@pytest.mark.parametrize(
    ("index", "period", "message"),
    [
        ("quarters", "1960", "No row is in the period '1960'.*1975Q1 to 1984Q4"),
        ("quarters", ("1980", "1979"), "reversed"),
        ("names", ("ya", "zc"), "reversed"),
        ("names", "nowhere", "not a row's label"),
        (None, "1979Q2", "not a row's label"),
        *[("days", bad, "not a date") for bad in ("soon", "", 3, True, pd.NaT, np.nan)],
        ("days", slice(None, None, 2), "not a date"),
        ("days", ("2008", "2009", "2010"), "neither a pair"),
        ("days", [], "neither a pair"),
        ("days", np.arange(T) % 2, "mask == 1"),
        ("days", np.zeros(T, bool), "False on every row"),
        ("days", [True] * 5, "5 values for 40 rows"),
        ("days", np.ones((T, 1), bool), "one column"),
        ("days", pd.Series([True, None] * 20, DAYS, "boolean"), "none missing"),
        ("days", pd.Series(True, DAYS[1:]), "no value at 2008-09-25"),
        ("days", pd.Series([True] * T), "no value at 2008-09-25"),
    ],
)
def test_bad_periods_are_refused(index, period, message):
    with pytest.raises(ValueError, match=message):
        rows(table(index), period)


def test_a_mask_is_matched_to_each_series_of_a_long_table():
    long = pd.concat({name: table("days") for name in "ab"}, names=["id", "date"]).reset_index()
    mask = pd.Series(np.arange(T) < 5, DAYS)[::-1]
    for sample in read_samples("y ~ x", None, data=long, by="id").values():
        assert np.flatnonzero(read_period(sample, mask)).tolist() == [0, 1, 2, 3, 4]

"""One table gives one result, whichever way it comes."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp

LEVELS = ["low", "mid", "high"]  # not in the alphabet's order


def random_table(seed, units):
    """Its numbers are exact in float32. The response, a regressor and a category have nulls."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("1990", periods=rng.integers(50, 70), freq=rng.choice(["MS", "QS", "W"]))
    rows = units * len(dates)
    table = pd.DataFrame({"date": dates.repeat(units), "unit": list("cab"[:units]) * len(dates)})
    for name in "yx":
        table[name] = (rng.normal(size=rows) * 256).round() / 256
    table["g"] = pd.Categorical(rng.choice(LEVELS, rows), LEVELS)
    table["unit"] = pd.Categorical(table["unit"], list("cab"))
    table["flag"] = rng.random(rows) < 0.5
    for name in ("y", "x", "g"):
        table.loc[rng.choice(rows, 3), name] = np.nan
    return table.drop(rng.choice(np.arange(units, rows - units), 4 * (units - 1)))


def in_chunks(table):
    return pa.concat_tables([pa.table(table[:20]), pa.table(table[20:])])


def in_polars(table):
    return pl.from_pandas(table).with_columns(pl.col("g").cast(pl.String).cast(pl.Enum(LEVELS)))


def through(write, name):
    def route(table, folder):
        write(table, folder / name, index=False)
        read = tvp.read_table(folder / name)
        return read if "parquet" in name else read.astype({"g": table["g"].dtype})

    return route


ROUTES = {
    "indexed": lambda table: table.set_index("date"),
    "newest first": lambda table: table[::-1],
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
    "float32": lambda table: table.astype({"y": "float32", "x": "float32"}),
    "nullable": lambda table: table.convert_dtypes(),
    "backed by Arrow": lambda table: pa.table(table).to_pandas(types_mapper=pd.ArrowDtype),
    "dict": lambda table: {name: column.array for name, column in table.items()},
    "Arrow": in_chunks,
    "Arrow, newest first": lambda table: pa.table(table[::-1]),
    "RecordBatch": pa.RecordBatch.from_pandas,
    "polars": in_polars,
    "lazy polars": lambda table: in_polars(table).reverse().lazy(),
    "polars as Arrow": lambda table: in_polars(table).to_arrow(),
}
FILES = {
    "CSV": through(pd.DataFrame.to_csv, "table.csv"),
    "Parquet": through(pd.DataFrame.to_parquet, "table.parquet"),
    "xlsx": through(pd.DataFrame.to_excel, "table.xlsx"),
}
FORMULA = "y ~ x + lag(x) + g + flag"
CALLS = {
    "fit": (1, lambda data: tvp.fit(FORMULA, data=data, h=0.6).params),
    "backtest": (1, lambda data: tvp.backtest(FORMULA, data=data, window=40).params),
    "fit_many": (3, lambda data: tvp.fit_many(FORMULA, data=data, by="unit", h=0.6)["a"].params),
    "panel": (3, lambda data: tvp.panel.fit(FORMULA, data, by="unit", h=0.3).params),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("call", CALLS)
def test_every_route_gives_the_same_result(call, seed, tmp_path):
    units, run = CALLS[call]
    table = random_table(seed, units)
    tables = {name: route(table) for name, route in ROUTES.items()}
    tables |= {name: route(table, tmp_path) for name, route in FILES.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*missing values")
        expected = run(table)
        assert "g[T.high]" in expected and expected.notna().to_numpy().mean() > 0.5
        for name, each in tables.items():
            found = run(each)
            assert list(found) == list(expected), name
            assert_allclose(found, expected, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("route", ["backed by Arrow", "Arrow", "RecordBatch", "polars"])
def test_a_null_names_no_series(route):
    with pytest.raises(ValueError, match="series is missing at position"):
        tvp.fit_many("y ~ x", data=ROUTES[route](random_table(0, 3)), by="g", h=0.5)


def test_bfloat16_is_read_as_its_values(frame):
    y, x = (jnp.asarray(frame[name], jnp.bfloat16) for name in "yx")
    weights = abs(x) + 1
    wide = [np.asarray(each, float) for each in (y, x, weights)]
    expected = tvp.fit(*wide[:2], weights=wide[2], h=0.2).params
    assert_allclose(tvp.fit(y, x, weights=weights, h=0.2).params, expected)
    table = {"y": y, "x": x, "w": weights}
    for data in (table, pd.DataFrame({name: np.asarray(each) for name, each in table.items()})):
        res = tvp.fit("y ~ x - 1", data=data, weights="w", h=0.2)
        assert_allclose(res.params, expected)
    for one in (np.float64(1), jnp.float32(1)):
        assert_allclose(res.predict({"x": one}), expected.iloc[-1])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("terms", ["age", "I(age / 10)", "center(age)", "school + work"])
def test_rounding_does_not_hide_that_effects_absorb_a_term(terms, dtype):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(800) // 20, "year": 2000 + np.arange(800) % 20})
    age, school = table["year"] - rng.uniform(1940, 1980, 40)[table["id"]], rng.uniform(0, 9, 800)
    columns = pd.DataFrame({"age": age, "school": school, "work": age - school}).astype(dtype)
    table = table.join(columns).assign(y=rng.normal(size=800), x=rng.normal(size=800))
    with pytest.raises(ValueError, match=r"effects absorb '(?!x)"):
        tvp.panel.fit(f"y ~ x + {terms}", table, by="id", effects="both", h=0.3)


def test_rounding_does_not_hide_that_columns_are_collinear(frame):
    table = frame.assign(a=frame["x"] + 100, b=frame["y"] ** 2, c=frame["x"] + frame["y"] ** 2)
    with pytest.raises(ValueError, match="'a', 'b', 'c' are collinear"):
        tvp.fit("y ~ a + b + c", data=table.astype("float32"), h=0.3)


@pytest.mark.parametrize("route", [pd.DataFrame, pl.from_pandas])
def test_a_rival_goes_with_its_rows(frame, route):
    table = frame.assign(mine=frame["y"] + frame["x"]).reset_index()
    expected = tvp.backtest("y ~ x", data=table).compare(rivals={"mine": table["mine"].to_numpy()})
    bt = tvp.backtest("y ~ x", data=(data := route(table[::-1])))
    pd.testing.assert_frame_equal(bt.compare(rivals={"mine": "mine"}), expected)
    with pytest.warns(UserWarning, match="has no labels.*column's name"):
        bt.compare(rivals={"mine": data["mine"].to_numpy()})
    with pytest.raises(ValueError, match="Unknown column 'yours'"):
        bt.compare(rivals={"mine": "yours"})


def test_a_rival_goes_with_its_series():
    table = random_table(0, 3).sample(frac=1, random_state=0).assign(mine=lambda t: t["y"] + 2)
    scores = tvp.backtest("y ~ x", data=table, by="unit").compare(rivals={"mine": "mine"})
    assert_allclose(scores.xs("mine", level="rival")["rival_mse"], [4, 4, 4])

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import prepare

IDS = ["01001", "01003", "35013"]


@pytest.fixture
def regions():
    return pd.DataFrame(
        {
            "id": IDS,
            "name": ["Autauga", "Baldwin", "Doña Ana"],
            "state": ["AL", "AL", "NM"],
            "lat": [32.532, 30.659, 32.35],
            "lon": [-86.646, -87.746, -106.83],
            "population": [55869, 223234, 1218195],
        }
    )


@pytest.fixture
def weekly():
    """Four weeks of new cases, some of them in the thousands."""
    weeks = pd.date_range("2021-01-02", periods=4, freq="7D")
    cases = [5, 1200, 0, 7, 2340, 3, 2, 980, 15, 9, 1001, 4]
    return pd.DataFrame({"week_end": weeks.repeat(3), "id": IDS * 4, "new_cases": cases})


@pytest.fixture
def table():
    """Eight seeded weeks of new cases, by week and then by place."""
    weeks = pd.date_range("2025-01-04", periods=8, freq="7D")
    cases = np.random.default_rng(0).integers(30, 300, 24)
    return pd.DataFrame({"week_end": weeks.repeat(3), "id": IDS * 8, "new_cases": cases})


@pytest.fixture
def holds():
    """Assert that a cube's cases are a long table's, or an array's."""

    def check(cube, expected):
        if isinstance(expected, pd.DataFrame):
            expected = expected.pivot(index="week_end", columns="id", values="new_cases")
        np.testing.assert_array_equal(cube["cases"].values, expected)

    return check


@pytest.fixture
def series(regions):
    """Prepare the first county's daily values from Saturday 2021-01-02. None is an absent row."""

    def build(values, column="cases", **options):
        days = pd.date_range("2021-01-02", periods=len(values))
        own = [(day, IDS[0], v) for day, v in zip(days, values, strict=True) if v is not None]
        rows = own + [(day, IDS[1], 0) for day in days]
        cube = prepare(pd.DataFrame(rows, columns=["date", "id", column]), regions, **options)
        return cube.sel(location=IDS[0])

    return build


@pytest.fixture
def messy():
    """Seeded counts with waves, corrections, absent rows and a county that joins late."""

    def build(seed, cumulative, step=1, dates=75):
        rng = np.random.default_rng(seed)
        level = 30 * np.exp(np.sin(np.arange(dates)[:, None] / 5 + rng.uniform(0, 6, 3)) * 1.5)
        new = rng.poisson(level) - 60 * (rng.random((dates, 3)) < 0.03)
        cases = 500 + new.cumsum(axis=0) if cumulative else new
        days = pd.date_range("2021-01-02", periods=dates, freq=f"{step}D")
        table = pd.DataFrame({"date": days.repeat(3), "id": IDS * dates, "cases": cases.ravel()})
        table["deaths"] = table["cases"] // 20
        late = (table["id"] == IDS[2]) & (table["date"] < days[10])
        absent = (table["id"] != IDS[0]) & (rng.random(len(table)) < 0.15)
        return table[~late & ~absent]

    return build


@pytest.fixture
def write(tmp_path):
    def file(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return file

"""A model for CHAP, DHIS2's platform: its files in, draws of the forecast out.

CHAP trains once, and then asks for forecasts from ever longer histories. Of its future table only
the periods and places are read, since its covariates were not known at the origin.
"""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster, fit, load
from pyro_stgp.ingest.files.formats import read_table
from pyro_stgp.ingest.files.numbers import is_numeric, numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.files.unpack import unpack
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.regions import read_outlines
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.dates import parse_dates
from pyro_stgp.phrases import counted, some
from pyro_stgp.safe_csv import write_csv

log = logging.getLogger(__name__)
PERIOD, PLACE, CASES, PARENT = "time_period", "location", "disease_cases", "parent"
SAMPLES = 1000
_AHEAD = 0.25  # years, if CHAP does not say how far it will ask
_LENGTH = re.compile(rb"^prediction_length: *(\d+)", re.M)


def train(data: str, model: str, polygons: str | None = None, config: str | None = None) -> None:
    """`config` is CHAP's YAML file for the run, which may say how many periods it will ask for."""
    cube = read_cube(data, polygons)
    asked = _LENGTH.search(unpack(config)) if config else None
    _fitted(cube, int(asked[1]) if asked else calendar_of(cube).periods(_AHEAD)).save(model)


def predict(
    model: str, history: str, future: str, output: str, polygons: str | None = None
) -> None:
    """Write a row of draws for each row of `future`. The model's file stays as it is."""
    cube, trained = read_cube(history, polygons), load(model)
    wanted = _read(future, PERIOD, PLACE)
    ahead, places = _horizons(wanted, cube), _positions(wanted, cube)
    furthest = int(ahead.max())
    if furthest > trained.config.horizons[-1]:
        log.info("The model was not trained for so far ahead, so it is fitted anew.")
        current = _fitted(cube, furthest)
    elif cube.get_index("time")[-1] < trained.until:
        log.info("The model has seen later counts than this history, so it is fitted anew.")
        current = _fitted(cube, furthest)
    else:
        current = trained.update(cube)
    made = current.forecast(cube, furthest, samples=SAMPLES)["case_samples"]
    draws = made.sel(location=cube["location"]).transpose("horizon", "location", "sample").values
    draws = np.concatenate([draws, draws.sum(1, keepdims=True)], 1)  # the last place is the total
    rows = pd.DataFrame({name: _column(wanted, name) for name in (PERIOD, PLACE)})
    write_csv(rows.join(pd.DataFrame(draws[ahead - 1, places]).add_prefix("sample_")), output)


def read_cube(path: str, polygons: str | None) -> xr.Dataset:
    """Each further column of numbers is a covariate. Values that are mostly fractions are rates."""
    table = _read(path, PERIOD, PLACE, CASES)
    others = [
        title
        for column, title in enumerate(table.header)
        if title not in ("", PERIOD, PLACE, CASES, PARENT) and is_numeric(table, column)
    ]
    covariates = pd.DataFrame({name: _column(table, name) for name in (PERIOD, PLACE, *others)})
    values = np.nan_to_num(numbers(table, table.header.index(CASES)))
    regions = _regions(table, polygons)
    cube = prepare(
        path,
        regions,
        covariates=[covariates] if others else [],
        columns={"date": PERIOD, "id": PLACE, "cases": CASES},
        cumulative=False,
        rates=bool((values % 1 > 0).sum() > (values > 0).sum() / 4),
        absent="missing",
    )
    for warning in data_warnings(cube):
        log.warning("Warning: %s", warning)
    # At one point and with no neighbours, all places are alike to each other.
    return cube if "geometry" in regions else check_cube(cube.drop_dims("edge", errors="ignore"))


def _regions(table: Table, polygons: str | None) -> pd.DataFrame:
    """With outlines if every place has one, and otherwise all at one point."""
    ids, first = np.unique(_column(table, PLACE), return_index=True)
    nowhere = pd.DataFrame({"id": ids, "lon": 1.0, "lat": 0.0}, ids)
    problem = "CHAP gave no polygons"
    if polygons and Path(polygons).exists():
        shapes = read_map_or_table(polygons, "outlines", Reading())
        outlines = read_outlines(shapes, Locations(nowhere, {}))
        if outlines.all():
            groups = {"group": _column(table, PARENT)[first]} if PARENT in table.header else {}
            return pd.DataFrame({"id": ids, "geometry": outlines, **groups})
        lacking = ids[outlines == ""]
        problem = f"{polygons} lacks {counted(len(lacking), 'location')} ({some(lacking)})"
    log.warning("Warning: %s, so the model has no geography: no neighbours or distances.", problem)
    return nowhere.reset_index(drop=True)


def _fitted(cube: xr.Dataset, furthest: int) -> Forecaster:
    return fit(cube, horizons=range(1, furthest + 1))


def _horizons(wanted: Table, cube: xr.Dataset) -> np.ndarray:
    calendar, column = calendar_of(cube), wanted.header.index(PERIOD)
    wanted.reading.period, last = calendar.period, to_days(cube["time"].values)[-1]
    dates = parse_dates(wanted, wanted.cells(column), (column,))
    ahead = calendar.between(last, dates.days)
    bad = (ahead < 1) | (calendar.shift(last, ahead) != dates.days)
    if dates.starts is not None:
        bad |= calendar.start(dates.days) != dates.starts
    if bad.any():
        problem = f"is no {calendar.period} after the history's last, which ends on {show(last)}"
        raise wanted.refuse(int(bad.argmax()), (column,), f"{problem}; give later ones")
    return ahead


def _positions(wanted: Table, cube: xr.Dataset) -> np.ndarray:
    """Among the cube's locations, after which comes any place that is the sum of them all."""
    ids = [*cube["location"].values, *filter(None, [cube.attrs.get("total_location")])]
    cells = wanted.cells(column := wanted.header.index(PLACE))
    found = Locations(pd.DataFrame({"lon": 0.0}, ids), {}).find(cells.texts)
    if (found < 0).any():
        raise wanted.refuse_text(cells, found < 0, (column,), "has no history; add its rows")
    return found[cells.codes]


def _read(path: str, *titles: str) -> Table:
    table = read_table(path, "cases", Reading())
    if lacking := [title for title in titles if title not in table.header]:
        raise StgpError(f"{path}: has no column {lacking[0]!r}; CHAP's has {', '.join(titles)}")
    return table


def _column(table: Table, title: str) -> np.ndarray:
    return table.cells(table.header.index(title)).values()

"""The numbers and outlines that the report's script draws, as compact JSON values."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from pyro_stgp.cube.places import texts
from pyro_stgp.report import trend
from pyro_stgp.report.atlas import Atlas, rings
from pyro_stgp.report.attention import short_names
from pyro_stgp.report.outlook import LEVELS, Outlook, Series
from pyro_stgp.report.unit import CHANCE_DIGITS, Unit
from pyro_stgp.report.unusual import Signals, is_seasoned, usual_of_whole

DRIVER_NAMES = {
    "own": "own trend",
    "neighbours": "neighbours",
    "other": "other factors",
    "field": "regional pattern",
}
_HISTORY = {"week": 52, "month": 36}  # periods, of a place
_CURVE = {"week": 26, "month": 12}  # and of the whole, or as many as are forecast
_SEASONS = 3
_BANDS = [0, 1, 3, 4]  # of LEVELS
_GRID = 8000  # steps across the map
_MOST_VERTICES = 120_000


def payload(
    outlook: Outlook, signals: Signals | None, told: list[dict[str, Any]], no_skill: list[bool]
) -> dict[str, Any]:
    """A list by location is in the cube's order. `no_skill` is by horizon that is shown."""
    cube, ahead, shown, unit = outlook.cube, outlook.ahead, outlook.shown, Unit.of(outlook.cube)
    recent = cube.isel(time=slice(-_HISTORY[outlook.calendar.period], None))
    data = {
        "ids": texts(cube, "location"),
        "names": short_names(cube),
        "groups": texts(cube, "group"),
        "unit": {name: getattr(unit, name) for name in ("noun", "decimals")},
        "period": outlook.calendar.period,
        "words": {"trend": trend.TRENDS, "activity": trend.ACTIVITIES},
        "past": days(recent["time"]),
        "cases": listed(recent["cases"].values.T.clip(min=0), unit.digits),
        "horizons": outlook.horizons,
        "ahead": days(ahead["target_end_date"]),
        "shown": shown,
        "places": _series(outlook.places, unit),
        "priority": [
            np.argsort(order).tolist() for order in map(outlook.priority, shown, no_skill)
        ],
        "noSkill": no_skill,
        "activity": listed(outlook.activity),
        "whole": _whole(outlook, signals, unit),
        "clusters": [
            {k: one[k] for k in ("number", "status", "places", "everywhere")} for one in told
        ],
        "seasoned": is_seasoned(cube),
        "map": _map(Atlas(cube)),
    }
    if outlook.members:
        members = [part.tolist() for part in outlook.members.values()]
        data["areas"] = _series(outlook.areas, unit) | {
            "names": [*outlook.members],
            "members": members,
        }
    if len(outlook.open):
        late = outlook.late.transpose("location", "horizon", ...)
        data["nowcast"] = {
            "mean": listed(late["mean"].values, unit.digits),
            "bands": listed(
                late["quantiles"].sel(quantile=LEVELS).values[..., _BANDS], unit.digits
            ),
            "open": listed(outlook.open.T),
        }
    if signals:
        data["score"] = listed(signals.places["score"].to_numpy(), 1)
        data["expected"] = listed(signals.places["expected"].to_numpy(), unit.digits)
        if is_seasoned(cube):
            ranges = signals.usual_ranges(recent.sizes["time"])
            data["usual"] = listed(ranges.transpose(2, 0, 1), unit.digits)
    if "population" in cube and (cube["population"] > 0).any():
        data["population"] = listed(cube["population"].values)
    if "hotspot" in cube:
        data["hotspots"] = [np.flatnonzero(row == 1).tolist() for row in recent["hotspot"].values.T]
    if outlook.labelled:
        data["chance"] = listed(ahead["hotspot_probability"].values[shown], CHANCE_DIGITS)
        data["alarm"], data["doubtful"] = (
            listed(x[shown]) for x in (outlook.alarms, outlook.doubtful)
        )
        data["drivers"] = listed(ahead["drivers"].values[0].T, 2)
        data["driverNames"] = [DRIVER_NAMES.get(x, x) for x in ahead["driver"].values.tolist()]
    return data


def _series(series: Series, unit: Unit) -> dict[str, Any]:
    """By series, and then by horizon."""
    return {
        "reported": listed(series.reported, unit.digits),
        "last": listed(series.last, unit.digits),
        "estimated": listed(series.estimated),
        "mean": listed(series.mean.T, unit.digits),
        "bands": listed(series.quantiles[_BANDS].T, unit.digits),
        "trend": listed(series.trend.T),
        "start": listed(series.start.T, unit.digits),
    }


def _whole(outlook: Outlook, signals: Signals | None, unit: Unit) -> dict[str, Any]:
    """Its curve and forecast, its usual range, and the same periods in earlier years."""
    cube, calendar, curve = outlook.cube, outlook.calendar, outlook.curve
    back = min(max(_CURVE[calendar.period], outlook.horizons[-1]), len(curve))
    reported = outlook.together(cube["cases"].values[-back:].clip(min=0))
    steps = np.arange(1 - back, outlook.horizons[-1] + 1)
    data = _series(outlook.whole, unit) | {
        "ends": np.datetime_as_string(calendar.shift(cube["time"].values[-1], steps), "D").tolist(),
        "cases": listed(reported, unit.digits),
        "curve": listed(curve[-back:], unit.digits),
        "seasons": [],
    }
    for years in range(1, _SEASONS + 1):
        if (then := len(curve) - 1 - calendar.periods(years)) >= 0:
            rows = then + steps
            values = np.where(
                (rows >= 0) & (rows < len(curve)), curve.take(rows, mode="clip"), np.nan
            )
            year = cube.get_index("time")[-1].year - years
            data["seasons"].append({"name": str(year), "values": listed(values, unit.digits)})
    if (usual := usual_of_whole(outlook, signals)) is not None:
        data["usual"] = listed(usual[:, -back:], unit.digits)
    return data


def listed(values: np.ndarray, decimals: int = 0) -> list[Any]:
    """Nested lists of rounded numbers, with None for NaN."""
    rounded = np.nan_to_num(values.astype(float)).round(decimals)
    numbers = (rounded if (rounded % 1).any() else rounded.astype(np.int64)).astype(object)
    return np.where(np.isnan(values), np.array(None), numbers).tolist()


def days(dates: xr.DataArray) -> list[str]:
    return np.datetime_as_string(dates.values, "D").tolist()


def _map(atlas: Atlas) -> dict[str, Any]:
    """On a grid of whole numbers. A ring is its first x and y, then the steps to the next."""

    def on_grid(xy: np.ndarray) -> np.ndarray:
        return (xy - atlas.bounds[:2]) * _GRID / atlas.size

    shapes = shapely.transform(atlas.shapes, on_grid)
    for tolerance in (1, 2, 4, 8, 16, 32):
        shapes = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(shapes).sum() <= _MOST_VERTICES:
            break
    # Snapped as valid polygons: on Plotly's globe, a ring turned inside out fills the world.
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    shapes = shapely.orient_polygons(shapely.set_precision(shapes, 1), exterior_cw=True)
    return {
        "size": listed(on_grid(atlas.bounds[2:])),
        "points": listed(on_grid(atlas.points)),
        "shapes": [
            [
                [listed(np.diff(ring, axis=0, prepend=0).ravel()) for ring in polygon]
                for polygon in rings(shape)
            ]
            for shape in shapes
        ],
        "insets": [
            {"label": sheet.label, "frame": listed(on_grid(np.reshape(sheet.frame, (2, 2))))}
            for sheet in atlas.sheets[1:]
        ],
    }

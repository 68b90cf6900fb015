"""A seeded, simulated epidemic: a renewal process on a made-up map, not a draw from our model."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pyro_stgp.cube.building import build_cube
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.cube.hotspots import DailyRule, rule_to_json
from pyro_stgp.errors import StgpError
from pyro_stgp.simulation.country import make_country

FIRST_WEEK = "2021-01-09"  # a Saturday
LEAD_DAYS = 63  # kept before the first week, so that the rule has its history
_BURN_IN = 28
_SERIAL_INTERVAL = np.array([0.05, 0.1, 0.15, 0.25, 0.25, 0.15, 0.05])  # oldest day first
_WEEKDAYS = np.array([0.6, 0.8, 1.15, 1.15, 1.15, 1.15, 1.0])  # Sunday first
_MAX_CELLS = 10_000_000


def simulate(locations: int = 300, weeks: int = 40, seed: int = 0) -> xr.Dataset:
    """A cube of simulated daily cases, deaths, mobility and CDC-rule hotspots, with a map.

    Parameters
    ----------
    locations : int
        How many places the made-up country has; at least 4.
    weeks : int
        How many weeks, from the one that ends on 2021-01-09.
    seed : int
        The same seed gives the same cube.

    Returns
    -------
    xarray.Dataset
        A cube of final counts, without vintages. Its `title` says that it is simulated.

    Examples
    --------
    >>> import pyro_stgp as stgp
    >>> stgp.simulate(locations=20, weeks=8)["cases"].shape
    (8, 20)
    """
    if locations < 4 or weeks < 1 or seed < 0 or locations * (weeks + 13) > _MAX_CELLS:
        raise StgpError(
            f"cannot simulate {locations} locations for {weeks} weeks with seed {seed}; give at "
            f"least 4 locations and 1 week, at most {_MAX_CELLS:,} location-weeks, and a seed of "
            "0 or more"
        )
    rng = np.random.default_rng(seed)
    places, edges = make_country(locations, rng)
    week_ends = pd.date_range(FIRST_WEEK, periods=weeks, freq="7D")
    graph = adjacency(build_cube(week_ends, places, edges, {}, None))
    daily, mobility = _epidemic(places, graph, _BURN_IN + LEAD_DAYS + 7 * weeks, rng)
    by_week = daily.reshape(-1, 7, locations).sum(axis=1)
    rule = DailyRule()
    weekly = {
        "cases": by_week[-weeks:],
        "deaths": rng.poisson(0.012 * by_week[-weeks - 2 : -2]).astype(float),
        "hotspot": rule.weeks(daily)[-weeks:].astype(float),
        "mobility": mobility[-weeks:],
    }
    cube = build_cube(week_ends, places, edges, weekly, daily[_BURN_IN:])
    cube["mobility"].attrs.update(long_name="change in mobility from baseline", units="percent")
    return cube.assign_attrs(
        title="Simulated epidemic (not real data)",
        source=f"simulated by pyro-stgp with seed {seed}",
        hotspot_rule=rule_to_json(rule),
    )


def as_tables(cube: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A simulated cube's new daily cases, regions and adjacency, as `prepare` takes them."""
    days, ids = cube["day"].values, cube["location"].values
    cases = pd.DataFrame(
        {
            "date": np.repeat(days, len(ids)),
            "id": pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(days)), ids),
            "new_cases": cube["daily_cases"].values.ravel().astype(int),
        }
    )
    columns = ("name", "group", "lon", "lat", "population", "geometry")
    regions = pd.DataFrame({"id": ids, **{name: cube[name].values for name in columns}})
    edges = pd.DataFrame({"id_1": cube["edge_from"].values, "id_2": cube["edge_to"].values})
    return cases, regions, edges


def _epidemic(
    places: pd.DataFrame, graph: sp.csr_array, days: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Reported cases (day, location) and mobility (week, location).

    Waves sweep across the map, people stay home where cases are high, and outbreaks strike at
    random. The damping by recent incidence keeps the epidemic alive and bounded for any length.
    """
    count, people = len(places), places["population"].to_numpy()
    mixing = sp.diags_array(1 / np.maximum(graph.sum(axis=1), 1)) @ graph
    east, north = ((x - x.mean()) / x.std() for x in places[["lon", "lat"]].to_numpy().T)
    delay = 1.3 * east + 0.7 * north + rng.uniform(0, 2 * np.pi)
    weekday = _WEEKDAYS[:, None] ** rng.uniform(0.3, 1.5, count)
    weekday /= weekday.mean(axis=0)

    recent = np.tile(1e-4 * people, (7, 1))
    habit, burden = np.zeros(count), np.ones(count)
    reported, mobility = np.empty((days, count)), np.empty((days // 7, count))
    for day in range(days):
        if day % 7 == 0:
            shock = rng.normal(0, 0.05, count)
            habit = 0.7 * habit + shock + 1.5 * (mixing @ shock)
            mobility[day // 7] = 100 * habit - 8 * np.log1p(burden) + rng.normal(0, 3, count)
        rate = _SERIAL_INTERVAL @ recent / people
        burden += (rate / 1.2e-4 - burden) / 14
        wave = 0.16 * np.sin(2 * np.pi * day / 112 - delay)
        reproduction = np.exp(wave + habit - 0.1 * np.log(burden + 0.05))
        expected = reproduction * people * (0.85 * rate + 0.15 * (mixing @ rate) + 5e-7)
        outbreak = (rng.random(count) < 0.002) * rng.exponential(0.2 * np.sqrt(people))
        infections = rng.poisson(np.minimum(expected + outbreak, 0.01 * people))
        recent = np.vstack([recent[1:], infections])
        reported[day] = rng.poisson(infections * weekday[day % 7] * rng.gamma(60, 1 / 60, count))
    return reported, mobility.round(1)

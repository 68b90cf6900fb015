"""A simulated winter disease with local outbreaks, as its next season takes off."""

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import build_cube
from pyro_stgp.cube.calendar import WEEKS
from pyro_stgp.simulation.country import make_country

_LAST = "2024-12-07"
_COURSE = np.array([4, 4.5, 3.5, 2.5, 1.5, 0.7])  # of an outbreak: its excess over the level
_APART, _REACH = 9, 4  # weeks between outbreaks, and the places in one


def seasonal(locations: int, weeks: int, seed: int = 0) -> xr.Dataset:
    """Weekly counts. One outbreak begins in the last week, and another began two weeks before."""
    rng = np.random.default_rng(seed)
    places, edges = make_country(locations, rng)
    ends, people = pd.date_range(end=_LAST, periods=weeks, freq="7D"), places["population"].values
    points = places[["lon", "lat"]].to_numpy()
    distance = np.linalg.norm(points[:, None] - points, axis=-1)

    # Each winter has its own size, and reaches the east later.
    years = (
        (ends - pd.Timestamp("2000-01-25")).days.to_numpy()[:, None] / WEEKS.days / WEEKS.per_year
    )
    years = years - 0.02 * (points[:, 0] - points[:, 0].mean()) / points[:, 0].std()
    sizes = rng.normal(2.2, 0.12, int(years.max()) + 2)[years.round().astype(int)]
    level = 6e-5 * people * np.exp(sizes * np.cos(np.pi * years) ** 6)

    # The last two strike large places that lie far apart.
    newest = int(np.argsort(-people)[2])
    older = int((distance[newest] * (people > np.median(people))).argmax())
    outbreaks = [(week, rng.integers(locations)) for week in range(5, weeks - 20, _APART)]
    for week, centre in [*outbreaks, (weeks - 3, older), (weeks - 1, newest)]:
        struck, course = np.argsort(distance[centre])[:_REACH], _COURSE[: weeks - week]
        level[week : week + len(course), struck] *= 1 + np.outer(course, 0.8 ** np.arange(_REACH))

    cases = rng.poisson(level * rng.gamma(50, 1 / 50, level.shape)).astype(float)
    return build_cube(ends, places, edges, {"cases": cases}, None).assign_attrs(
        title="Simulated winter disease (not real data)",
        source=f"simulated by pyro-stgp with seed {seed}",
    )

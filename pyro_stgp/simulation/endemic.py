"""A simulated endemic disease without any outbreak."""

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, Calendar

_FIRST = np.datetime64("2015-01-03")


def endemic(
    locations: int,
    weeks: int,
    seed: int = 0,
    mean: float = 3.0,
    season: float = 0.0,
    shape: float | None = None,
    calendar: Calendar = WEEKS,
) -> xr.Dataset:
    """Places of many sizes with about `mean` cases a period: Poisson or negative binomial.

    `season` is the amplitude of the log level, and `shape` the negative binomial's r.
    """
    rng = np.random.default_rng(seed)
    people = rng.lognormal(11, 0.8, locations)
    wave = np.exp(season * np.sin(2 * np.pi * np.arange(weeks) / calendar.per_year))[:, None]
    level = mean * wave * people / people.mean() * rng.lognormal(0, 0.3, locations)
    level = level * rng.gamma(shape, 1 / shape, level.shape) if shape else level
    lon, lat = rng.uniform(0, 0.2 * locations**0.5, (2, locations))
    return xr.Dataset(
        {
            "cases": (("time", "location"), rng.poisson(level).astype(float)),
            "population": ("location", people.round()),
        },
        {
            "time": calendar.range(calendar.end(_FIRST, _FIRST), weeks),
            "location": [f"R{number:04}" for number in range(locations)],
            "lon": ("location", lon),
            "lat": ("location", lat),
        },
    )

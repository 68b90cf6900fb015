import numpy as np
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cube.calendar import MONTHS, WEEKS

NAN = float("nan")


def made_up(calendar, seen, paths, nowcast=0):
    """Counts on [time, location], and draws on [sample, horizon, location]."""
    seen, paths = np.array(seen, float), np.array(paths, float)
    days = calendar.range(np.datetime64("2021-01-31"), len(seen) + paths.shape[1] - nowcast)
    ids = list("abc")[: seen.shape[1]]
    place = ("location", np.zeros(len(ids)))
    cube = xr.Dataset(
        {"cases": (("time", "location"), seen), "lon": place, "lat": place},
        {"time": days[: len(seen)], "location": ids},
        {"period": calendar.period, "total_location": "all"},
    )
    coords = {"horizon": np.arange(paths.shape[1]) + 1 - nowcast, "location": ids}
    draws = {"case_samples": (("sample", "horizon", "location"), paths)}
    return xr.Dataset(draws, coords | {"origin": days[len(seen) - 1]}), cube, days


@pytest.mark.parametrize("calendar", [WEEKS, MONTHS])
def test_paths_continue_the_counts_and_nowcasts_replace_them(calendar):
    seen = [[99, 99], [10, 0], [1, 1]]  # the first is before the season, and the last is partial
    paths = [[[12, 2], [5, 3]], [[8, 2], [10, 30]], [[7, 2], [6, 4]], [[7, 2], [20, 5]]]
    forecast, cube, days = made_up(calendar, seen, paths, nowcast=1)
    made = stgp.season(forecast, cube, calendar.start(days[1]), days[-1], quantiles=[0.1, 0.9])
    assert list(made["time"].values) == list(days[1:])
    chances = made["peak_probability"]
    # The second path of `a` ties. The total peaks in its own time, not in its parts'.
    expected = [[3 / 8, 0, 1 / 8], [1 / 4, 0, 1 / 4], [3 / 8, 1, 5 / 8]]
    np.testing.assert_allclose(chances, expected, atol=0.005)
    np.testing.assert_allclose(chances.sum("time"), 1)
    assert chances.min() > 1e-3
    assert made["peak_quantiles"].values.tolist() == [[10, 3, 10], [20, 30, 40]]
    assert made["cumulative_quantiles"].values.tolist() == [[23, 5, 29], [37, 32, 60]]


def test_a_gap_is_bridged_and_named_and_a_place_without_counts_has_no_season(caplog):
    forecast, cube, days = made_up(WEEKS, [[2, NAN], [NAN, NAN], [6, NAN]], [[[1, 500]]])
    made = stgp.season(forecast, cube, days[0], days[-1], quantiles=[0.5])
    np.testing.assert_array_equal(made["cumulative_quantiles"][0], [13, NAN, 13])
    assert made["peak_probability"].sel(location="b").isnull().all()
    assert "unknown for some weeks of a," in caplog.text


def test_what_cannot_give_a_season_is_refused():
    forecast, cube, days = made_up(WEEKS, [[1], [2]], [[[3], [4]]])
    for message, arguments in {
        "horizons 1 to 3": (forecast, cube, days[0], "2021-02-22"),
        "horizons 1 to 2": (forecast.isel(horizon=[1]), cube, days[0], days[-1]),
        "earlier weeks too": (forecast, cube, "2021-01-24", days[-1]),
        "swap them": (forecast, cube, days[-1], days[0]),
        "samples=1000": (forecast.drop_dims("sample"), cube, days[0], days[-1]),
        "no paths; fit": (forecast.assign_attrs(separate_horizons=1), cube, days[0], days[-1]),
        "that it was made from": (forecast, cube.isel(time=[0]), days[0], days[-1]),
    }.items():
        with pytest.raises(stgp.StgpError, match=message):
            stgp.season(*arguments)

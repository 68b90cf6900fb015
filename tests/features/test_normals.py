import numpy as np
import pytest

from pyro_stgp.cube.calendar import MONTHS, WEEKS
from pyro_stgp.features.normals import Normals, Season, covariate_departures, waves
from pyro_stgp.features.weekly import recent_level
from pyro_stgp.simulation.endemic import endemic

BOTH = pytest.mark.parametrize("calendar", [WEEKS, MONTHS], ids=["weeks", "months"])


@BOTH
def test_the_harmonics_are_found_and_a_change_of_level_is_no_season(calendar):
    ends = calendar.range(calendar.end(0, 0), calendar.periods(30))
    truth = np.array([1, -0.5, 0.3, 0.1, 0, 0.1, 0, 0, 0, 0, 0, 0])
    values = (waves(ends - calendar.days / 2) @ truth + 2 * (ends > ends[30]))[:, None]
    season = Season.of(values, values == values, ends, calendar)
    np.testing.assert_allclose(season.weights[-1, :, 0], truth, atol=0.04)


@BOTH
def test_no_row_knows_a_later_period(calendar):
    cube, kept = endemic(5, calendar.periods(4), mean=30, season=1, calendar=calendar), 30
    cube["rain"] = cube["cases"][::-1].variable
    cube["cases"][10:14, 2] = np.nan

    def read(cube):
        normals = Normals(cube, cube["cases"].isnull().values, [Season.of_cases(cube * 2)])
        level = recent_level(cube)
        named = dict(normals.of_origins(level)) | dict(covariate_departures(cube, "rain"))
        return named | {"targets": normals.of_targets(level, np.arange(len(level)), [1, 20, 104])}

    whole, cut = read(cube), read(cube.isel(time=slice(kept)))
    for name, values in cut.items():
        assert np.isfinite(whole[name]).all()
        np.testing.assert_allclose(values, whole[name][:kept], atol=1e-5, err_msg=name)


def test_a_covariate_departs_alike_in_any_unit():
    cube = endemic(3, 60, mean=30, season=1, calendar=MONTHS)
    celsius, fahrenheit = (
        dict(covariate_departures(cube.assign(heat=cube["cases"] * a + b), "heat"))
        for a, b in ((1, 0), (1.8, 32))
    )
    for name, values in celsius.items():
        np.testing.assert_allclose(fahrenheit[name], values, atol=1e-3)

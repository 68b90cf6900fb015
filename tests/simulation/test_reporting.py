import numpy as np
import pytest
import xarray as xr

from pyro_stgp import StgpError, simulate
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.cube.vintages import as_of, snapshots, vintage_dates
from pyro_stgp.simulation.reporting import with_late_reports


@pytest.fixture(scope="module")
def truth():
    return simulate(30, 12)


def stacked(cube):
    return np.array([counts for _, counts in snapshots(cube)])


@pytest.mark.parametrize("daily", [True, False])
def test_reports_rise_to_the_truth(daily, truth):
    truth = truth if daily else truth.drop_dims("day")
    cube = with_late_reports(truth)
    xr.testing.assert_identical(cube, with_late_reports(truth))
    assert not cube.equals(with_late_reports(truth, seed=1))
    assert len(vintage_dates(cube)) == 12 and not (np.diff(stacked(cube), axis=0) < 0).any()
    share = cube["cases"].sum("location") / truth["cases"].sum("location")
    assert share[0] > 0.999 and 0.1 < share[-1] < 0.8


def test_without_delay_nothing_changes(truth):
    xr.testing.assert_equal(with_late_reports(truth, delay=0)[list(truth)], truth)


def test_corrections_silences_and_daily_vintages(truth):
    cube = with_late_reports(truth, every=1, vintages=30, corrections=0.05, silences=0.2)
    assert (np.diff(stacked(cube), axis=0) < 0).any()
    assert 0 < cube["cases"][-1].isnull().mean() < 1
    then = as_of(cube, vintage_dates(cube)[-4])
    assert then["day"][-1] - then["time"][-1] == np.timedelta64(4, "D")
    with pytest.raises(StgpError, match="from 0 to 1"):
        with_late_reports(truth, silences=2)


def test_a_last_week_is_judged_against_others_at_its_age(truth):
    cube = with_late_reports(truth, delay=20)
    assert "incomplete" in " ".join(data_warnings(without_logs(cube)))
    assert "incomplete" not in " ".join(data_warnings(cube))
    cube["cases"][-1] //= 10
    assert "at the same age; it may be incomplete" in " ".join(data_warnings(cube))

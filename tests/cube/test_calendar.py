import numpy as np
import pandas as pd
import pytest

from pyro_stgp.cube.calendar import MONTHS, WEEKS, calendar_of
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.simulation.endemic import endemic


@pytest.mark.parametrize(("calendar", "frequency"), [(WEEKS, "W-SAT"), (MONTHS, "M")])
def test_periods_are_those_of_pandas(calendar, frequency):
    rng = np.random.default_rng(0)
    days, steps = to_dates(rng.integers(-20_000, 30_000, 300)), rng.integers(-200, 200, 300)
    periods, like = pd.DatetimeIndex(days).to_period(frequency), np.datetime64("2024-11-30")
    ends = calendar.end(days, like)
    assert (ends == periods.end_time.normalize()).all()
    assert (calendar.start(ends) == periods.start_time).all()
    later = calendar.shift(ends, steps)
    assert (later == (periods + steps).end_time.normalize()).all()
    assert (calendar.between(ends, later) == steps).all()
    assert (calendar.between(ends, to_days(later) - 1) == steps - 1).all()
    assert (calendar.shift(to_days(ends), steps) == to_days(later)).all()


def test_a_cube_without_the_attribute_is_told_by_its_dates():
    months = endemic(3, 14, calendar=MONTHS)
    assert (calendar_of(months), calendar_of(endemic(3, 14))) == (MONTHS, WEEKS)
    assert calendar_of(months.isel(time=[0]).assign_attrs(period="month")) == MONTHS
    assert not MONTHS.holds(months["time"].values[[0, 2]])

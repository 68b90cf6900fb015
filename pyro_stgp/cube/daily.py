"""A cube's new cases by day, whether its periods are weeks or months."""

import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, calendar_of
from pyro_stgp.cube.contract import holds_rates, last_day, until
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.cube.reported import ReportedCounts


def daily_counts(cube: xr.Dataset) -> xr.DataArray | None:
    """The new cases on each calendar day, as they are now known.

    Parameters
    ----------
    cube : xarray.Dataset
        A weekly or monthly cube. It may have been cut, or come from `as_of`.

    Returns
    -------
    xarray.DataArray or None
        On (day, location), with NaN where a count is unknown. The days are consecutive, may begin
        before the first whole period, and run through the unfinished period at the end. A count
        is negative where a running total was corrected downwards. None if the cube holds rates,
        or if its source was not by day.
    """
    if holds_rates(cube):
        return None
    if "daily_cases" in cube:
        # A cut of `time` alone leaves later days in the cube, which must not be seen.
        within_cube = to_days(cube["day"].values) <= last_day(cube)
        counts = cube["daily_cases"].isel(day=within_cube).reset_coords(drop=True)
        return counts.transpose("day", "location").astype(float)
    if calendar_of(cube) != MONTHS:
        return None

    # A monthly cube has no `daily_cases`, but it keeps the reports that its months are sums of.
    reports = ReportedCounts.stored(until(cube, None), "cases")
    if reports is None or not reports.daily:
        return None
    coords = {"day": to_dates(reports.days), "location": cube["location"].values}
    return xr.DataArray(reports.new, coords, ("day", "location"), name="daily_cases")

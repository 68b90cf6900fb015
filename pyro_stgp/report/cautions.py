"""Everything about the data and the model that the report's reader should know."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pyro_stgp.cube.account import kept_warnings
from pyro_stgp.cube.contract import WEEK, holds_rates, last_day
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.cube.places import texts
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.phrases import counted, some
from pyro_stgp.report.style import day_name

SETTLED = 0.95  # the completeness from which a week's total is as good as final


def cautions(model: Forecaster, cube: xr.Dataset, made: xr.Dataset) -> list[str]:
    """Those about the newest data come first."""
    checked, read = data_warnings(cube, with_account=False), kept_warnings(cube)
    silent = int(bool(cube["cases"][-1].isnull().any()))  # such places lead what was checked
    last_file = str(cube.attrs.get("history", "")).rpartition("\n\n")[2]
    newest = kept_warnings(cube.assign_attrs(history=last_file))
    found = [*checked[:silent], *_incomplete(made, cube), *newest]
    found += [*made.attrs.get("warnings", "").splitlines(), *checked[silent:], *read[len(newest) :]]
    if behind := int((cube["time"].values[-1] - model.until.to_datetime64()) // WEEK):
        found.append(
            f"The model last learned from the week ending {day_name(model.until)}, "
            f"{counted(behind, 'week')} before the data end; `stgp update` adds the rest."
        )
    return found


def completeness(made: xr.Dataset) -> xr.DataArray:
    """The share of each nowcast week's final total that is in, among the places that reported."""
    late = made.isel(horizon=made["horizon"].values < 1)
    reported = late["reported"] if late.sizes["horizon"] else late["mean"]
    final = late["mean"].where(reported.notnull()).sum("location")
    return (reported.sum("location") / final.where(final > 0)).fillna(1)


def _incomplete(made: xr.Dataset, cube: xr.Dataset) -> Iterator[str]:
    shares = completeness(made)[::-1]
    if len(low := shares[shares < SETTLED]):
        weeks = zip(low.values, low["target_end_date"].values, strict=True)
        listed = "; ".join(f"{share:.0%} for the week to {day_name(end)}" for share, end in weeks)
        yield f"Reports are still coming in. The share that is in so far is about {listed}."
    if "daily_cases" not in cube or holds_rates(cube):
        return
    origin, days = to_days(cube["time"].values)[-1], to_days(cube["day"].values)
    if later := last_day(cube) - origin:
        use = "sharpen the forecasts" if "reported" in made else "are left out"
        yield f"The data end {counted(later, 'day')} into an unfinished week. Those days {use}."
    unknown = cube["daily_cases"].isnull().values[(days > origin - 7) & (days <= origin + later)]
    if (partial := unknown.any(0) & ~unknown.all(0)).any():
        names = np.array(texts(cube, "name"), object)
        names = np.where(names == "", texts(cube, "location"), names)[partial]
        yield (
            f"Some of the last {len(unknown)} days have no report in "
            f"{counted(len(names), 'location')}: {some(names, 10)}."
        )

"""The report's tables: every place, every group, and all of them together."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.places import texts

DRIVER_NAMES = {
    "own": "own trend",
    "neighbours": "neighbours",
    "other": "other factors",
    "field": "latent field",
}
LIKELY = 0.7  # the probability from which a place is called growing, or falling
INTERVAL = [0.025, 0.975]
_LEAST_DRIVER = 0.15  # in log-odds


def first_week(made: xr.Dataset) -> xr.Dataset:
    """The first week after the origin: the one that the map and the tables are about."""
    return made.sel(horizon=made["horizon"].values[made["horizon"].values > 0][0])


def places(made: xr.Dataset, cube: xr.Dataset) -> pd.DataFrame:
    """A row for each location, in the cube's order."""
    week = first_week(made)
    table = pd.DataFrame({name: texts(cube, name) for name in ("location", "name", "group")})
    table["reported"] = table["last_week"] = cube["cases"].values[-1].clip(min=0).astype(float)
    table["nowcast"] = False
    if 0 in made["horizon"]:  # a week that is still being reported would make any forecast a rise
        now = made.sel(horizon=0)
        # With some days unknown, the cube has no count for the week, though a part is in.
        table["reported"], table["nowcast"] = (
            now["reported"].values.astype(float),
            is_estimated(now).values,
        )
        table["last_week"] = np.where(table["nowcast"], now["mean"], table["reported"])
    table["expected"] = week["mean"].values.astype(float)
    table["low"], table["high"] = week["quantiles"].sel(quantile=INTERVAL).values.astype(float)
    table["extra"] = table["expected"] - table["last_week"]
    if "population" in cube and not holds_rates(cube) and (cube["population"] > 0).any():
        people = cube["population"].where(cube["population"] > 0).values
        table["per_100000"] = 1e5 * table["expected"] / people
    grows, falls = _chances(week["case_samples"].values, _last_draws(made, cube))
    if "growth_probability" in week:
        grows = week["growth_probability"].values.astype(float)
    table["growth_probability"], table["trend"] = grows, _trend(grows, falls)
    if "alarm" in week:
        kind = np.where(week["was_hotspot"], "continuing", "new")
        table["hotspot_probability"] = week["hotspot_probability"].values.astype(float)
        table["alarm_kind"] = np.where(week["alarm"] == 1, kind, "none")
        names = driver_names(week)
        table["drivers"] = [_main(names, parts) for parts in week["drivers"].values.T]
    return table


def is_estimated(nowcasts: xr.Dataset) -> xr.DataArray:
    """Where a nowcast says more than the report does."""
    ends = nowcasts["quantiles"].sel(quantile=INTERVAL)
    return ~(abs(ends - nowcasts["reported"]) <= 1e-5 * ends).all("quantile")


def first_order(table: pd.DataFrame) -> str:
    """The column to rank by. When most places are alarmed, their probabilities tell little."""
    if "alarm_kind" not in table:
        return "expected"
    return "extra" if (table["alarm_kind"] != "none").mean() > 0.5 else "hotspot_probability"


def groups(made: xr.Dataset, cube: xr.Dataset, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each group's total, most extra cases first. Intervals come from joint draws."""
    members = table.groupby("group").indices
    if holds_rates(cube) or not 1 < len(members) < len(table):
        return []
    draws, before = first_week(made)["case_samples"].values, _last_draws(made, cube)
    rows = []
    for name, chosen in members.items():
        part, total = table.iloc[chosen], draws[:, chosen].sum(1, dtype=float)
        row = dict(part[["reported", "last_week", "expected", "extra"]].sum(skipna=False))
        row["low"], row["high"] = np.quantile(total, INTERVAL)
        grows, falls = _chances(total, before[:, chosen].sum(1))
        row |= {"growth_probability": grows, "trend": _trend(grows, falls).item()}
        if len(part) == 1:  # the same numbers as in the place's own row
            row |= part.iloc[0][list(row)].to_dict()
        row |= {"group": name, "places": len(part), "nowcast": part["nowcast"].any()}
        row["reported"] = part["reported"].sum(min_count=1)
        rows.append(row | {"alarms": int((part.get("alarm_kind", pd.Series()) != "none").sum())})
    return sorted(rows, key=lambda row: -np.nan_to_num(row["extra"], nan=-np.inf))


def totals(made: xr.Dataset, cube: xr.Dataset, paths: bool) -> list[dict[str, Any]]:
    """All places together in each week, and over all weeks ahead if the draws are `paths`."""
    if holds_rates(cube):
        return []
    rows, draws = [], made["case_samples"].sum("location", dtype=float)
    for horizon in made["horizon"].values.tolist():
        week = made.sel(horizon=horizon)
        ends = np.quantile(draws.sel(horizon=horizon), INTERVAL)
        if "total_quantiles" in week:
            ends = week["total_quantiles"].sel(quantile=INTERVAL).values
        reported = float(week["reported"].sum(min_count=1)) if "reported" in week else np.nan
        row = {"horizon": horizon, "end": week["target_end_date"].values, "reported": reported}
        rows.append(row | {"expected": float(week["mean"].sum()), "low": ends[0], "high": ends[1]})
    if paths and len(ahead := [row for row in rows if row["horizon"] > 0]) > 1:
        low, high = np.quantile(
            draws.isel(horizon=slice(-len(ahead), None)).sum("horizon"), INTERVAL
        )
        row = {"horizon": None, "weeks": len(ahead), "reported": np.nan, "low": low, "high": high}
        rows.append(row | {"expected": sum(row["expected"] for row in ahead)})
    return rows


def driver_names(forecast: xr.Dataset) -> list[str]:
    return [DRIVER_NAMES.get(name, name) for name in forecast["driver"].values.tolist()]


def _last_draws(made: xr.Dataset, cube: xr.Dataset) -> np.ndarray:
    if 0 in made["horizon"]:
        return made["case_samples"].sel(horizon=0).values
    return cube["cases"].values[-1:].clip(min=0)


def _chances(draws: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a rise and of a fall. Small counts often do neither."""
    known = np.where(np.isnan(before).any(0), np.nan, 1)
    return (draws > before).mean(0) * known, (draws < before).mean(0) * known


def _trend(grows: np.ndarray, falls: np.ndarray) -> np.ndarray:
    falling = (falls >= LIKELY) & (grows <= 1 - LIKELY)
    return np.select([grows >= LIKELY, falling], ["growing", "falling"], "unclear")


def _main(names: list[str], parts: np.ndarray) -> str:
    """The drivers that raise the odds noticeably, strongest first."""
    return ", ".join(names[k] for k in np.argsort(-parts) if parts[k] >= _LEAST_DRIVER)

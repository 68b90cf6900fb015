"""Posterior predictive checks: do the model's replicates look like the data?

Every statistic comes as an array whose first row is the data's, and the rest the replicates'.
"""

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.diagnostics.calibration import unlikely
from pyro_stgp.diagnostics.finding import Finding, refit, refit_cases, unlabelled, verdict

TOTAL_RATIO = 1.1
WEEK_RATIO, WEEK_SHARE = 1.25, 0.1  # how far a week may be off, and how many may be further
LARGEST_RATIO = 3.0
LEAST_HELD = 0.85  # of totals, in their 95% intervals
ZERO_GAP = 0.05  # of all location-weeks


def check_cases(fitted: xr.Dataset, config: Config) -> Finding:
    weekly, rows = fitted["sum_cases"], int(fitted["cases"].count())
    total, zeros = weekly.values.sum(1), fitted["sum_zeros"].values.sum(1) / rows
    largest, faults = fitted["max_cases"].values.max(1), _weeks(weekly, "cases")
    if _off(total, TOTAL_RATIO):
        faults.append(f"The model expects too {_too(total)} cases in all.")
    if _outside(zeros) and abs(zeros[0] - _typical(zeros)) > ZERO_GAP:
        faults.append(f"The model expects too {_too(zeros)} counts of 0.")
    if _off(largest, LARGEST_RATIO):
        t, i = np.unravel_index(np.nanargmax(fitted["cases"].values), fitted["cases"].shape)
        faults.append(
            f"The largest count is {largest[0]:,.0f} ({fitted['location'].values[i]}, "
            f"{fitted.get_index('time')[t]:%F}), and the model's about {_typical(largest):,.0f}."
        )
    summary = (
        f"There were {total[0]:,.0f} cases, and the model gives {_typical(total):,.0f}; "
        f"{zeros[0]:.1%} of counts are 0, and it gives {_typical(zeros):.1%}."
    )
    cure = refit_cases(config, "latent_field")
    advice = f"Look for backlog dumps and silent places with `stgp inspect`. If none, {cure}."
    return verdict("cases", "in-sample", summary, faults, advice, _band(weekly, "weekly_cases"))


def check_hotspots(fitted: xr.Dataset, config: Config) -> Finding:
    if "hotspot" not in fitted:
        return unlabelled("hotspots")
    weekly = fitted["sum_hotspots"]
    total, new = weekly.values.sum(1), fitted["sum_new_hotspots"].values.sum(1)
    faults = _weeks(weekly, "hotspots")
    for values, what in ((total, "hotspots in all"), (new, "new hotspots")):
        if _off(values, TOTAL_RATIO):
            faults.append(f"The model expects too {_too(values)} {what}.")
    summary = (
        f"There were {total[0]:,.0f} hotspots, and the model gives {_typical(total):,.0f}; "
        f"{new[0]:,.0f} were new, and it gives {_typical(new):,.0f}."
    )
    cure = refit(config, "more epochs", "hotspot_logit", "latent_field")
    advice = f"Check that the labels follow one rule throughout. If so, {cure}."
    evidence = _band(weekly, "weekly_hotspots")
    return verdict("hotspots", "in-sample", summary, faults, advice, evidence)


def check_totals(fitted: xr.Dataset, config: Config, horizon: int) -> Finding:
    """Whether places err together as much as the replicates have them."""
    totals = {"all locations": fitted["sum_cases"].values[None]}
    if fitted.sizes["group_number"] > 1:
        totals["each group"] = fitted["group_cases"].values
    lines, faults, shares = [], [], []
    for name, copies in totals.items():
        low, high = np.quantile(copies[:, 1:], (0.025, 0.975), axis=1)
        held = ((low <= copies[:, 0]) & (copies[:, 0] <= high))[copies.any(1)]
        shares.append(share := held.mean() if held.size else 1.0)
        # Groups share their week's shock, and weeks that are forecast so far ahead overlap.
        rows = np.ceil(held.size / len(copies) ** 0.5 / horizon)
        if share < LEAST_HELD and unlikely(np.round(share * rows), rows, 0.95):
            faults.append(f"The intervals for the total of {name} are too narrow.")
        lines.append(f"{share:.0%} of the {calendar_of(fitted).adjective} totals of {name}")
    summary = f"95% intervals hold {' and '.join(lines)}."
    cure = refit(config, "more epochs", "one_fit", "latent_field", "kernel_terms")
    advice = f"Do not rely on the intervals of totals; {cure}."
    evidence = xr.Dataset({"total_coverage": ("total", shares)}, {"total": list(totals)})
    return verdict("totals", "in-sample", summary, faults, advice, evidence)


def _typical(copies: np.ndarray) -> np.ndarray:
    return np.median(copies[1:], axis=0)


def _too(copies: np.ndarray) -> str:
    return "few" if _typical(copies) < copies[0] else "many"


def _outside(copies: np.ndarray) -> np.ndarray:
    """Whether the data lie beyond every replicate, which by chance is 1 in 100 for 199."""
    return (copies[0] < copies[1:].min(0)) | (copies[0] > copies[1:].max(0))


def _off(copies: np.ndarray, ratio: float) -> np.ndarray:
    observed, typical = copies[0], _typical(copies)
    return _outside(copies) & ((observed > ratio * typical) | (typical > ratio * observed))


def _weeks(weekly: xr.DataArray, what: str) -> list[str]:
    copies = weekly.values
    off, active = _off(copies, WEEK_RATIO), copies.any(0).sum()
    if off.sum() <= max(WEEK_SHARE * active, 1):
        return []
    worst = np.argmax(abs(copies[0] - _typical(copies)) * off)
    period = calendar_of(weekly).period
    return [
        f"The total of {what} is far from the model's in {off.sum()} of {active} {period}s, most "
        f"in the {period} to {weekly.get_index('time')[worst]:%F} "
        f"({copies[0, worst]:,.0f} against {_typical(copies)[worst]:,.0f})."
    ]


def _band(weekly: xr.DataArray, name: str) -> xr.Dataset:
    rows = np.vstack([weekly.values[:1], np.quantile(weekly.values[1:], (0.025, 0.5, 0.975), 0)])
    coords = {"series": ["observed", "q0.025", "q0.5", "q0.975"], "time": weekly["time"].values}
    return xr.Dataset({name: (("series", "time"), rows)}, coords)

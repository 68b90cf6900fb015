"""Whether intervals and probabilities mean what they say, in every fitted week and location."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pyro_stgp.config import Config
from pyro_stgp.diagnostics.finding import CHANCE, Finding, refit, refit_cases, unlabelled, verdict

# What each interval may hold. There is more room above, as a model fits what it has seen closely.
COVERAGE = {0.5: (0.4, 0.7), 0.95: (0.9, 1.0)}
SIZE_CLASSES = 5
PROBABILITY_EDGES = (0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1)
RELIABILITY_GAP = 0.1
MISPLACED_SHARE = 0.25  # of all hotspots, since at low probabilities a small gap can hide most


def check_coverage(fitted: xr.Dataset, config: Config) -> Finding:
    """By the randomised PIT, since a count's own interval always holds more than it says."""
    measure, classes = _size_classes(fitted)
    pits = {label: fitted["pit"].values[:, members] for label, members in classes.items()}
    pits = {label: pit[~np.isnan(pit)] for label, pit in pits.items() if not np.isnan(pit).all()}
    rows = np.array([len(pit) for pit in pits.values()])
    held = np.array([[(abs(p - 0.5) < c / 2).sum() for p in pits.values()] for c in COVERAGE])
    shares, faults, lines = held / rows, [], []
    for (level, (least, most)), count, share in zip(COVERAGE.items(), held, shares, strict=True):
        real = unlikely(count, rows, level)
        for word, wrong in (("narrow", share < least), ("wide", share > most)):
            if labels := [label for label, bad in zip(pits, wrong & real, strict=True) if bad]:
                some = f"where {measure} is {' or '.join(labels)}"
                where = "at every size" if len(labels) == len(pits) else some
                faults.append(f"The {level:.0%} intervals are too {word} {where}.")
        lines.append(f"{level:.0%} intervals hold {', '.join(f'{x:.0%}' for x in share)}")
    summary = f"From the least {measure} to the greatest, {'; '.join(lines)}."
    cure = refit_cases(config)
    advice = f"Do not rely on the intervals for places of that size; {cure}."
    if measure != "population":
        advice += " Giving `stgp prepare` the populations may help too."
    evidence = xr.Dataset(
        {"coverage": (("level", "size_class"), shares), "coverage_rows": ("size_class", rows)},
        {"level": list(COVERAGE), "size_class": ("size_class", list(pits), {"long_name": measure})},
    )
    return verdict("coverage", "in-sample", summary, faults, advice, evidence)


def check_reliability(fitted: xr.Dataset, config: Config) -> Finding:
    if "hotspot" not in fitted:
        return unlabelled("reliability")
    pairs = {"stated": fitted["hotspot_probability"], "observed": fitted["hotspot"]}
    table = pd.DataFrame({k: v.values.ravel() for k, v in pairs.items()}, dtype=float).dropna()
    bins = table.groupby(np.digitize(table["stated"], PROBABILITY_EDGES[1:-1]))
    rows, (stated, observed) = bins.size().to_numpy(), bins.mean().to_numpy().T
    gap, hotspots = abs(observed - stated), max(table["observed"].sum(), 1)
    large = (gap > RELIABILITY_GAP) | (gap * rows > MISPLACED_SHARE * hotspots)
    bad, faults = large & unlikely((observed * rows).round(), rows, stated), []
    if bad.any():
        worst = np.argmax(gap * rows * bad)
        faults = [
            f"The probabilities are off in {bad.sum()} of {len(rows)} ranges: where the model says "
            f"{stated[worst]:.1%}, {observed[worst]:.1%} of {rows[worst]:,} rows are hotspots."
        ]
    summary = (
        f"Stated probabilities are {100 * np.average(gap, weights=rows):.1f} points from the "
        "observed frequency on average."
    )
    cure = refit(config, "more epochs", "hotspot_logit")
    advice = f"Use the probabilities only to rank places (--alarm top:K), or {cure}."
    evidence = xr.Dataset(
        {"reliability": ("probability", observed), "reliability_rows": ("probability", rows)},
        {"probability": stated},
    )
    return verdict("reliability", "in-sample", summary, faults, advice, evidence)


def unlikely(count: np.ndarray, rows: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    binomial = stats.binom(rows, share)
    return np.minimum(binomial.cdf(count), binomial.sf(count - 1)) < CHANCE / 2


def _size_classes(fitted: xr.Dataset) -> tuple[str, dict[str, np.ndarray]]:
    """Locations in classes of about equal number: by population, or else by their usual count."""
    if "population" in fitted and (fitted["population"] > 0).any():
        measure, size = "population", fitted["population"].where(fitted["population"] > 0).values
    else:
        measure, size = "usual count", fitted["expected_cases"].mean("time").values.clip(min=0)
    edges = np.nanquantile(size, np.linspace(0, 1, SIZE_CLASSES + 1)[1:-1])
    rank = np.where(np.isnan(size), SIZE_CLASSES, np.digitize(size, edges))
    classes: dict[str, np.ndarray] = {}
    for members in (rank == k for k in np.unique(rank)):
        ends = [f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in np.sort(size[members])[[0, -1]]]
        label = "unknown" if np.isnan(size[members]).any() else " to ".join(ends)
        classes[label] = classes.get(label, False) | members  # close sizes can print alike
    return measure, classes

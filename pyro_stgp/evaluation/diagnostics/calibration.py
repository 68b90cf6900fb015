"""Whether intervals and probabilities mean what they say, in every fitted week and location."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pyro_stgp.evaluation.diagnostics.finding import CHANCE, Finding, unlabelled, verdict

# What each interval may hold. There is more room above, as a model fits what it has seen closely.
COVERAGE = {0.5: (0.4, 0.7), 0.95: (0.9, 1.0)}
SIZE_CLASSES = 5
PROBABILITY_EDGES = (0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1)
RELIABILITY_GAP = 0.1  # in a bin's frequency, or as a share of all hotspots


def check_coverage(fitted: xr.Dataset) -> Finding:
    """By the randomised PIT, since a count's own interval always holds more than it says."""
    measure, classes = _size_classes(fitted)
    pits = {label: fitted["pit"].values[:, members] for label, members in classes.items()}
    pits = {label: pit[~np.isnan(pit)] for label, pit in pits.items() if not np.isnan(pit).all()}
    rows = np.array([len(pit) for pit in pits.values()])
    held = np.array([[(abs(p - 0.5) < c / 2).sum() for p in pits.values()] for c in COVERAGE])
    shares, faults, lines = held / rows, [], []
    for (level, (least, most)), count, share in zip(COVERAGE.items(), held, shares, strict=True):
        real = _unlikely(count, rows, level)
        for word, wrong in (("narrow", share < least), ("wide", share > most)):
            if labels := [label for label, bad in zip(pits, wrong & real, strict=True) if bad]:
                where = "every size" if len(labels) == len(pits) else ", ".join(labels)
                faults.append(f"The {level:.0%} intervals are too {word} at {measure} of {where}.")
        lines.append(f"{level:.0%} intervals hold {', '.join(f'{x:.0%}' for x in share)}")
    summary = f"From the least {measure} to the greatest, {'; '.join(lines)}."
    advice = (
        "Do not rely on the intervals for places of that size. Give `stgp prepare` the "
        "populations, and fit with case_likelihood=negative-binomial and more epochs."
    )
    evidence = xr.Dataset(
        {"coverage": (("level", "size_class"), shares), "coverage_rows": ("size_class", rows)},
        {"level": list(COVERAGE), "size_class": ("size_class", list(pits), {"long_name": measure})},
    )
    return verdict("coverage", "in-sample", summary, faults, advice, evidence)


def check_reliability(fitted: xr.Dataset) -> Finding:
    if "hotspot" not in fitted:
        return unlabelled("reliability")
    pairs = {"stated": fitted["hotspot_probability"], "observed": fitted["hotspot"]}
    table = pd.DataFrame({k: v.values.ravel() for k, v in pairs.items()}, dtype=float).dropna()
    bins = table.groupby(np.digitize(table["stated"], PROBABILITY_EDGES[1:-1]))
    rows, stated, observed = bins.size().to_numpy(), *bins.mean().to_numpy().T
    gap, hotspots = abs(observed - stated), max(table["observed"].sum(), 1)
    # The second test is for low probabilities, where a small gap can hide most of the hotspots.
    large = (gap > RELIABILITY_GAP) | (gap * rows > RELIABILITY_GAP * hotspots)
    bad, faults = large & _unlikely((observed * rows).round(), rows, stated), []
    if bad.any():
        worst = np.argmax(gap * rows * bad)
        faults = [
            f"The probabilities are off in {bad.sum()} of {len(rows)} ranges: where the model says "
            f"{stated[worst]:.1%}, {observed[worst]:.1%} of {rows[worst]:,} rows are hotspots."
        ]
    summary = (
        f"Stated probabilities are {100 * np.average(gap, weights=rows):.1f} points from the "
        f"observed frequency on average, and {100 * gap.max():.1f} in the worst range."
    )
    advice = (
        "Use the probabilities only to rank places (--alarm top:K), or fit with "
        "hotspot_logit=covariates and more epochs."
    )
    evidence = xr.Dataset(
        {"reliability": ("probability", observed), "reliability_rows": ("probability", rows)},
        {"probability": stated},
    )
    return verdict("reliability", "in-sample", summary, faults, advice, evidence)


def _unlikely(count: np.ndarray, rows: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    binomial = stats.binom(rows, share)
    return np.minimum(binomial.cdf(count), binomial.sf(count - 1)) < CHANCE / 2


def _size_classes(fitted: xr.Dataset) -> tuple[str, dict[str, np.ndarray]]:
    """Locations in classes of about equal number: by population, or else by their usual count."""
    if "population" in fitted and (fitted["population"] > 0).any():
        measure, size = "population", fitted["population"].where(fitted["population"] > 0).values
    else:
        measure, size = "weekly cases", fitted["expected_cases"].mean("time").values.clip(min=0)
    edges = np.nanquantile(size, np.linspace(0, 1, SIZE_CLASSES + 1)[1:-1])
    rank = np.where(np.isnan(size), SIZE_CLASSES, np.digitize(size, edges))
    classes: dict[str, np.ndarray] = {}
    for members in (rank == k for k in np.unique(rank)):
        ends = [f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in np.sort(size[members])[[0, -1]]]
        label = "unknown size" if np.isnan(size[members]).any() else " to ".join(ends)
        classes[label] = classes.get(label, False) | members  # close sizes can print alike
    return measure, classes

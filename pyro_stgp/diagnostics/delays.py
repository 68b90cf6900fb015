"""How late reports come, whether that is changing, and whether the reporting layer has it right."""

import numpy as np
import torch
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.diagnostics.calibration import unlikely
from pyro_stgp.diagnostics.finding import Finding, Z, verdict
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.model.reporting import Reporting, Revisions
from pyro_stgp.phrases import counted, some

LEAST_COVERAGE = {0.5: 0.35, 0.95: 0.85}
DRIFT = 0.1  # in the completeness of the newest week
_FEWEST_EARLIER = 3  # pairs of vintages, to tell a change from the usual scatter
_AGES_TOLD = 4


def completeness(cube: xr.Dataset) -> xr.Dataset | None:
    """The share of a period's final count that is in, by age, as each pair of vintages implies it.

    Age 0 is a vintage's last whole period. None without two vintages that can be compared.
    """
    if (triangle := Triangle.of(cube)) is None:
        return None
    shares, period = [], calendar_of(cube).period
    for counts, changes in zip(triangle.counts, triangle.changes, strict=False):
        so_far = np.where(np.isnan(changes), 0, counts).sum(1)
        rates = (np.nansum(changes, 1) / so_far.clip(min=1)).clip(min=-1)
        final = triangle.by_week(so_far * (1 + triangle.compounded(rates)))
        share = triangle.by_week(so_far) / np.where(final > 0, final, np.nan)
        shares.append(share[bool(triangle.unfinished) :])
    return xr.Dataset(
        {"completeness": (("vintage", "age"), shares, {"long_name": "share of the final count"})},
        {
            "vintage": triangle.dates,
            "age": ("age", np.arange(len(shares[0])), {"long_name": f"{period}s before the last"}),
            "restated": triangle.irregular.restated,
        },
    )


def check_delays(model: Forecaster, cube: xr.Dataset, horizon: int) -> Finding:
    period = calendar_of(cube).period
    if (evidence := completeness(cube)) is None:
        reason = "No two vintages can be compared: "
        reason += f"they must be {period}s apart, and no restatement."
        return Finding("delays", "in-sample", "skipped", reason)
    shares = evidence["completeness"]
    usual = shares.median("vintage").dropna("age").values[:_AGES_TOLD]
    lines, faults, advice = [_usual(usual, evidence.sizes["vintage"], period)], [], []
    first = shares.isel(age=0).dropna("vintage")
    if len(first) > 1 and (first != 1).any():
        days = np.datetime_as_string(first["vintage"].values, "D")
        lines.append(
            f"The last {period} was {first.values[0]:.0%} complete on {days[0]}, and "
            f"{first.values[-1]:.0%} on {days[-1]}."
        )
    triangle = Triangle.of(cube)
    if _has_jumped(first.values) or (triangle and triangle.irregular.unlike):
        faults.append("The newest revisions are unlike those before them.")
        advice.append("Ask the source what changed; nowcasts take a few vintages to follow.")
    if len(restated := np.datetime_as_string(evidence["restated"].values, "D")):
        lines.append(f"Left out as restating the history: {some(restated)}.")

    stgp, panel = model.program(cube, horizon)
    if stgp.reporting is None and (usual[:1] < 1 - DRIFT).any():
        faults.append("This model takes incomplete counts as final.")
        advice.append("Fit with the default preset, and with nowcasting=true.")
    if stgp.reporting is not None and panel.revisions is not None:
        held, narrow = _coverage(stgp.reporting, panel.revisions)
        evidence["revision_coverage"] = xr.DataArray(held, {"level": list(LEAST_COVERAGE)})
        lines.append(
            f"Of past revisions, weighted by size, the reporting layer's 50% intervals hold "
            f"{held[0]:.0%} and its 95% intervals {held[1]:.0%}."
        )
        if narrow:
            faults.append("The intervals of revisions are too narrow.")
            advice.append("Score the nowcasts with `stgp backtest --nowcast` before using them.")
    return verdict("delays", "in-sample", " ".join(lines), faults, " ".join(advice), evidence)


def _usual(shares: np.ndarray, pairs: int, period: str) -> str:
    start = f"In {counted(pairs, 'pair')} of vintages, "
    if (shares == 1).all():
        return start + "no count was revised."
    told = ", ".join(f"{share:.0%}" for share in shares)
    start += f"{period}s usually hold {told} of their final counts"
    return f"{start}, from the last {period} back."


def _has_jumped(shares: np.ndarray) -> bool:
    if len(earlier := shares[:-1]) < _FEWEST_EARLIER:
        return False
    return bool(abs(shares[-1] - earlier.mean()) > max(DRIFT, Z * earlier.std(ddof=1)))


@torch.no_grad()
def _coverage(layer: Reporting, revisions: Revisions) -> tuple[np.ndarray, bool]:
    """The weighted share inside each interval, and whether one of them holds too little."""
    weight = revisions.weight.double().cpu().numpy()
    levels, least = np.array(list(LEAST_COVERAGE.items())).T
    added, revision = revisions.added, layer(*revisions[:3], past=True)
    low, high = (revision.icdf(added.new_tensor(0.5 + x * levels[:, None])) for x in (-0.5, 0.5))
    held = ((low <= added) & (added <= high)).cpu().numpy() @ weight / weight.sum()
    rows = np.ceil(weight.sum() ** 2 / (weight**2).sum())  # Kish's effective number
    return held, bool(((held < least) & unlikely((held * rows).round(), rows, levels)).any())

"""Warn where an epidemic in an earlier year has put the epidemic threshold out of reach."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.hotspots import ThresholdRule, rule_of
from pyro_stgp.phrases import counted, some

_OUTLIER = 3  # times the median year, from which a year is an epidemic one
_RAISED = 2  # times the threshold without such years, from which alarms are as good as silenced
_AHEAD = 0.25  # years of coming periods whose thresholds are looked at


def epidemic_years(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    """About the last period and the next few, for which alarms are given."""
    rule = rule_of(cube)
    if not isinstance(rule, ThresholdRule) or rule.outlier:
        return
    cases, ahead = cube["cases"].values.astype(float), rule.calendar.periods(_AHEAD)
    # Only the periods that the last thresholds look back on are needed.
    padded = np.pad(cases[-rule.reach() - 1 :], ((0, ahead), (0, 0)), constant_values=np.nan)
    floor = rule.floor(padded)[-ahead - 1 :]
    sound = replace(rule, outlier=_OUTLIER).floor(padded)[-ahead - 1 :]
    raised = floor > _RAISED * sound
    if not raised.any():
        return

    excess = np.subtract(floor, sound, out=np.zeros(floor.shape), where=raised)
    places = np.argsort(-excess.max(axis=0), kind="stable")[: raised.any(axis=0).sum()]
    worst = excess[:, places[0]].argmax(), places[0]
    yield (
        "An epidemic in an earlier year has more than doubled the epidemic threshold, so a new "
        f"one may raise no alarm, in {counted(len(places), 'location')}: {some(names[places])}. "
        f"In {names[places[0]]} it is {_shown(floor[worst])} in place of {_shown(sound[worst])}. "
        f"To leave such years out, prepare the cube again and add --rule outlier={_OUTLIER}."
    )


def _shown(threshold: float) -> str:
    return f"{threshold:,.0f}" if threshold >= 10 else f"{threshold:.2g}"  # it may be a rate

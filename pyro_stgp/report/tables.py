"""The rows of the report's fixed tables, and of the file that it offers."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.places import texts
from pyro_stgp.report import trend
from pyro_stgp.report.outlook import LEVELS, NEW, Outlook
from pyro_stgp.report.payload import DRIVER_NAMES
from pyro_stgp.report.unusual import Signals, is_seasoned
from pyro_stgp.safe_csv import defused

_LEAST_DRIVER = 0.15  # in log-odds
_HIGHEST = 5


def highest(
    outlook: Outlook, signals: Signals | None, told: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Where clusters leave room: the other places furthest above what is expected of them.

    Without a usual level, those with the most.
    """
    places = outlook.places
    table = pd.DataFrame({"reported": places.reported})
    table["so_far"], table["by"] = places.estimated, places.last
    if signals and is_seasoned(outlook.cube):
        table["expected"], table["by"] = signals.places["expected"], signals.places["score"]
        in_cluster = [place for cluster in told for place in cluster["places"]]
        table = table[~table.index.isin(in_cluster) & (table["reported"] > table["expected"])]
    room = 0 if len(told) > 1 else _HIGHEST - 2 * len(told)
    table = table[table["reported"] > 0].nlargest(room, "by")
    return table.reset_index(names="place").to_dict("records")


def horizon_rows(outlook: Outlook, record: dict[str, Any] | None) -> list[dict[str, Any]]:
    """The whole, and how many places do what, at each horizon that is shown."""
    whole, rows = outlook.whole, []
    for k in outlook.shown:
        horizon, codes, alarms = outlook.horizons[k], outlook.places.trend[k], outlook.alarms[k]
        past = record["horizons"][horizon] if record else {}
        rows.append(
            {"horizon": horizon, "end": outlook.ends[k], "expected": whole.mean[k, 0]}
            | {"low": whole.quantiles[0, k, 0], "high": whole.quantiles[-1, k, 0]}
            | {"trend": trend.TRENDS[whole.trend[k, 0]]}
            | {"growing": (codes == trend.GROWING).sum(), "falling": (codes == trend.FALLING).sum()}
            | {"alarms": (alarms > 0).sum(), "new": (alarms == NEW).sum()}
            | {"doubtful": outlook.doubtful[k].sum(), "past": past}
        )
    return rows


def all_ahead(outlook: Outlook, paths: bool) -> dict[str, Any] | None:
    """The total over all periods ahead, if the draws are `paths` through them."""
    if not paths or len(outlook.horizons) < 2 or holds_rates(outlook.cube):
        return None
    totals = outlook.ahead["case_samples"].sum(["horizon", "location"], dtype=float)
    low, high = np.quantile(totals, [LEVELS[0], LEVELS[-1]])
    return {
        "periods": len(outlook.horizons),
        "expected": outlook.whole.mean.sum(),
        "low": low,
        "high": high,
    }


def download(outlook: Outlook, told: list[dict[str, Any]]) -> str:
    """The places as a link's content. Its byte-order mark tells a spreadsheet that it is UTF-8."""
    places, cube, parts = outlook.places, outlook.cube, []
    table = pd.DataFrame({name: texts(cube, name) for name in ("location", "name", "group")})
    table["reported"], table["latest"], table["recent_level"] = (
        places.reported,
        places.last,
        places.level,
    )
    table["activity"] = pd.Series(outlook.activity).map(dict(enumerate(trend.ACTIVITIES)))
    table["signal"] = "none"
    for cluster in told[::-1]:
        table.loc[cluster["places"], "signal"] = cluster["status"]
    for k in outlook.shown:
        part = table.assign(
            horizon=outlook.horizons[k],
            target_end_date=str(np.datetime_as_string(outlook.ends[k], "D")),
            expected=places.mean[k],
            **{"q0.025": places.quantiles[0, k], "q0.975": places.quantiles[-1, k]},
            trend=np.array(trend.TRENDS)[places.trend[k]],
        )
        if outlook.labelled:
            one = outlook.ahead.isel(horizon=k)
            names = [DRIVER_NAMES.get(name, name) for name in one["driver"].values.tolist()]
            part["hotspot_probability"] = one["hotspot_probability"].values
            part["alarm_kind"] = np.array(["none", "new", "continuing"])[outlook.alarms[k]]
            part["drivers"] = [_main(names, shares) for shares in one["drivers"].values.T]
        parts.append(part.iloc[outlook.priority(k)])
    text = defused(pd.concat(parts, ignore_index=True)).to_csv(
        index=False, float_format="%.7g", lineterminator="\n"
    )
    return "data:text/csv;base64," + base64.b64encode(text.encode("utf-8-sig")).decode()


def _main(names: list[str], parts: np.ndarray) -> str:
    """The drivers that raise the odds noticeably, strongest first."""
    return ", ".join(names[k] for k in np.argsort(-parts) if parts[k] >= _LEAST_DRIVER)

"""The newest signals, in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pyro_stgp.phrases import counted, some
from pyro_stgp.signals.cluster import group_of, is_on_whole_map, is_rise
from pyro_stgp.signals.findings import Findings

_TOLD = 10  # clusters
_STATUS_ORDER = {"new": 0, "continuing": 1, "over": 2}


def in_words(findings: Mapping[str, Findings]) -> str:
    """By disease. The only one may have an empty name."""
    # Diseases with the same dates and the same verdict share a line.
    diseases_by_line: dict[str, list[str]] = {}
    for disease, each in findings.items():
        diseases_by_line.setdefault(_headline(each), []).append(disease)
    lines = [
        f"{', '.join(diseases)}. {line}" if any(diseases) else line
        for line, diseases in diseases_by_line.items()
    ]

    clusters = [
        (row, _sentence(disease, row, each))
        for disease, each in findings.items()
        for row in without_repeats(each.news).to_dict("records")
    ]
    clusters.sort(key=lambda pair: (_STATUS_ORDER[pair[0]["status"]], -pair[0]["recurrence"]))
    lines += [f"  {sentence}" for _, sentence in clusters[:_TOLD]]
    if len(clusters) > _TOLD:
        lines.append(f"  And {len(clusters) - _TOLD:,} more.")
    return "\n".join(lines)


def without_repeats(news: pd.DataFrame) -> pd.DataFrame:
    """While the whole map has a rise, the rises of its groups say the same again."""
    on_whole_map = news["cluster"].map(is_on_whole_map).astype(bool)
    if not (on_whole_map & (news["status"] != "over")).any():
        return news
    return news[on_whole_map | ~news["cluster"].map(is_rise).astype(bool)]


def rise_name(cluster_id: str) -> str:
    group = group_of(cluster_id)
    if not group:
        return "rise everywhere"
    return f"rise across area {group}" if group.isdigit() else f"rise across {group}"


def _headline(findings: Findings) -> str:
    until, gaps = findings.coverage
    if findings.period == "day":
        span = findings.last_whole
    else:
        span = f"{findings.period.title()} to {findings.last_whole}"
    if until is not None and until > findings.last_whole:
        span += f", and the days to {until}"

    statuses = without_repeats(findings.news)["status"]
    live, new = int((statuses != "over").sum()), int((statuses == "new").sum())
    if live:
        verdict = f"{counted(live, 'cluster')}, {new or 'none'} new"
        if until is None:
            gaps = "no place has a usual level to be judged by"
    elif until is None:
        return f"{span}: {gaps}."
    else:
        verdict = "nothing unusual"
    return f"{span}: {verdict}; {gaps}." if gaps else f"{span}: {verdict}."


def _sentence(disease: str, row: dict[Any, Any], findings: Findings) -> str:
    period = findings.period
    if is_rise(row["cluster"]):
        where = f"a {rise_name(row['cluster'])}"
    else:
        where = some(row["names"].split(";"), 3)
    figures = _number(row["cases"])
    if not pd.isna(row["expected"]):
        figures += f" against {_number(row['expected'])} expected"
    if period == "day":
        figures += f" from {row['start']}"
    elif row["start"] > findings.last_whole:
        figures += f" in the days after {findings.last_whole}"
    else:
        figures += f" from the {period} to {row['start']}"
    if row["recurrence"] > 1:
        figures += f"; by chance once in {row['recurrence']:,} {period}s"
    status = f"{disease}, {row['status']}" if disease else row["status"]
    return f"{status}: {where}. {figures}. {row['note']}".rstrip()


def _number(value: float) -> str:
    if 0 < value < 0.01:
        return "under 0.01"
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"

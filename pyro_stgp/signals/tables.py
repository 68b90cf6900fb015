"""The rows of the two tables: one for each place, and one for each cluster."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyro_stgp.cube.days import show
from pyro_stgp.signals.assessment import Assessment
from pyro_stgp.signals.cluster import Cluster
from pyro_stgp.signals.local import log_likelihood_ratio
from pyro_stgp.signals.notes import closing_note, note_on

CLUSTER_COLUMNS = (
    *("date", "cluster", "status", "start", "locations", "names", "cases", "expected"),
    *("relative_risk", "risk_low", "risk_high", "recurrence", "note"),
)


def place_rows(assessment: Assessment, period: int, clusters: list[Cluster]) -> pd.DataFrame:
    """A place in several clusters shows a local one, or else the widest rise."""
    data, row = assessment.data, slice(period, period + 1)
    cluster_id = np.full(len(assessment.geography.ids), "", object)
    expected = assessment.expected(row)[0].copy()
    rises = [cluster for cluster in clusters if cluster.area is not None]
    local = [cluster for cluster in clusters if cluster.area is None]
    for cluster in [*reversed(rises), *local]:
        cluster_id[cluster.flagged] = cluster.id
        expected[cluster.flagged] = assessment.expected(row, cluster.area)[0, cluster.flagged]
    return pd.DataFrame(
        {
            "date": show(data.days[period]),
            "location": assessment.geography.ids,
            "cases": data.in_users_unit(data.cases[period]),
            "expected": data.in_users_unit(expected),
            "score": assessment.score[period],
            "signal": (cluster_id != "").astype(int),
            "cluster": cluster_id,
        }
    )


def cluster_rows(
    assessment: Assessment, period: int, clusters: list[Cluster], earlier: list[Cluster]
) -> list[dict[str, Any]]:
    """A rise on the whole map comes first, then the rest from the strongest, then those over."""

    def rank(cluster: Cluster) -> tuple[bool, float]:
        cases, expected = assessment.counts(cluster, assessment.since_start(cluster, period))
        strength = float(log_likelihood_ratio(np.nansum(cases), np.nansum(expected)))
        return cluster.area != 0, -strength

    known = {cluster.id for cluster in earlier}
    rows = [
        _figures(assessment, cluster, period)
        | {"status": "continuing" if cluster.id in known else "new"}
        | {"note": note_on(assessment, cluster, period)}
        for cluster in sorted(clusters, key=rank)
    ]
    still_open = {cluster.id for cluster in clusters}
    rows += [
        _figures(assessment, cluster, max(period - 1, 0))
        | {"status": "over", "note": closing_note(assessment, cluster, period)}
        for cluster in earlier
        if cluster.id not in still_open
    ]
    return [row | {"date": show(assessment.data.days[period])} for row in rows]


def _figures(assessment: Assessment, cluster: Cluster, period: int) -> dict[str, Any]:
    """Since its start. The interval allows for the usual scatter, but not for the search."""
    data, geography = assessment.data, assessment.geography
    rows = assessment.since_start(cluster, period)
    cases, expected = assessment.counts(cluster, rows)
    total, usual = np.nansum(cases), np.nansum(expected)
    if usual > 0:
        # A quasi-Poisson interval: the counts are worth so many times fewer as they scatter more.
        scatter = np.nansum(assessment.posterior.variance(expected, rows)) / usual
        ends = special.gammaincinv(total / scatter + 0.5, [0.025, 0.975])
        low, high = ends * scatter / usual
    else:  # an alert, in places without a usual level
        total, usual = np.nansum(data.cases[rows, cluster.places]), np.nan
        low = high = np.nan
    return {
        "cluster": cluster.id,
        "start": show(cluster.start),
        "locations": ";".join(geography.ids[cluster.places]),
        "names": ";".join(geography.names[cluster.places]),
        "cases": data.in_users_unit(total),
        "expected": data.in_users_unit(usual),
        "relative_risk": total / usual,
        "risk_low": low,
        "risk_high": high,
        "recurrence": round(cluster.recurrence),
    }

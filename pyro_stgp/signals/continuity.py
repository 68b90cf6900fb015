"""Clusters keep their ids and starts when the data are revised, or judged again on a later day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import day_number
from pyro_stgp.signals.cluster import Cluster, group_of, is_rise
from pyro_stgp.signals.geography import Geography


def continued(clusters: list[Cluster], earlier: list[Cluster]) -> list[Cluster]:
    """The clusters, each with the id and the start of the earlier one that it continues, if any."""
    ids = {cluster.id for cluster in clusters}
    by_id = {old.id: old for old in earlier}
    unclaimed = {old.id: old for old in earlier if old.id not in ids}
    result = []
    for cluster in clusters:
        old = by_id.get(cluster.id)
        if old is None:
            old = next((each for each in unclaimed.values() if _overlap(cluster, each)), None)
        if old is not None:
            unclaimed.pop(old.id, None)
            cluster = replace(cluster, id=old.id, start=old.start)
        result.append(cluster)
    return result


def open_in(table: pd.DataFrame, geography: Geography) -> list[Cluster]:
    """The clusters that are open in a table of one date, as far as their places are still known."""
    areas = {area.group: area.number for area in geography.areas}
    clusters = []
    for row in table[table["status"] != "over"].to_dict("records"):
        name = row["cluster"]
        places = np.array(geography.positions(row["locations"]), int)
        area = areas.get(group_of(name)) if is_rise(name) else None
        if len(places) and is_rise(name) == (area is not None):
            start = day_number(row["start"], "start")
            clusters.append(Cluster(name, start, places, places, row["recurrence"], area))
    return clusters


def _overlap(one: Cluster, other: Cluster) -> bool:
    if one.area is not None or other.area is not None:
        return one.area == other.area
    return bool(np.isin(one.places, other.places).any())

"""Tell by their numbers which series are sums of others, such as the nation among its states."""

from typing import Literal

import numpy as np
import pandas as pd

from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import some

_CELLS = 5_000_000  # counts that are compared, the newest
NEAR = 0.05  # a total may hold this share of cases whose age or place is unknown
_MOSTLY = 0.9
_NO_CHANCE = np.log(500)  # the product of the totals that must agree exactly
_NEAR_TIMES, _NEAR_SIZE = 6, 20  # or how many totals of what size must agree nearly

Agreement = Literal["exactly", "nearly"] | None


def agreement(
    total: np.ndarray,
    rest: np.ndarray,
    parts: np.ndarray,
    blank: np.ndarray,
    distinct: bool = False,
) -> Agreement:
    """Compare totals with the sums `rest`, each of `parts` counts and perhaps a blank.

    With `distinct`, a total that comes again is no further evidence.
    """
    gap = abs(total - rest)
    exact, near = gap < 1e-6, gap <= np.where(total > rest, NEAR, NEAR / 5) * total
    compared = ((total > 0) | (rest > 0)) & ~np.isnan(gap) & (near | ~blank | (total < rest))
    if not compared.any():
        return None

    def evidence(agree: np.ndarray) -> np.ndarray:
        found = total[compared & agree & (parts > 1)]
        return np.unique(found) if distinct else found

    if exact[compared].mean() >= _MOSTLY and np.log(evidence(exact).clip(1)).sum() >= _NO_CHANCE:
        return "exactly"
    enough = len(np.unique(evidence(near & (total >= _NEAR_SIZE)))) >= _NEAR_TIMES
    return "nearly" if enough and (near | (gap <= 1))[compared].mean() >= _MOSTLY else None


def agreement_of(total: np.ndarray, others: np.ndarray, distinct: bool = False) -> Agreement:
    """The same for a total on [date] and its parts on [date, part], which are NaN where unknown."""
    known = ~np.isnan(others)
    rest = np.where(known.any(axis=1), np.nansum(others, axis=1), np.nan)
    return agreement(total, rest, (others > 0).sum(axis=1), ~known.all(axis=1), distinct)


def find_totals(
    seen: Observations, places: pd.DataFrame, held: int
) -> tuple[list[int], dict[str, str]]:
    """The regions that are no locations, and the cube's attributes if one is the sum of all.

    The first `held` places are in a cube already, and stay.
    """
    table, ids = seen.table, seen.ids.texts
    where = np.full(len(ids), -1)
    where[seen.ids.codes] = seen.positions
    grid = _newest(seen)
    sizes, ours = np.nansum(grid, axis=0), where >= 0
    top = int(sizes.argmax())
    others = (np.arange(len(ids)) != top) & ~np.isnan(grid).all(axis=0)
    subtotals = np.zeros(len(ids), bool)
    if "group" in places:
        groups = np.where(ours, places["group"].to_numpy(object)[where], "")
        for group, members in pd.Series(groups).groupby(groups).indices.items():
            largest = members[sizes[members].argmax()]
            if group and where[largest] >= held and len(members) < ours.sum():
                rest = grid[:, members[members != largest]]
                subtotals[largest] = _agrees(grid[:, largest], rest, True) == "exactly"
    parts = others & ours & ~subtotals
    how = ours_alone = None
    if not 0 <= where[top] < held:
        how = ours_alone = _agrees(grid[:, top], grid[:, parts], ours[top])
        how = how or _agrees(grid[:, top], grid[:, others & ~subtotals], ours[top])
        doubt = not how and ours[top] and parts.sum() > 3
        if doubt and _agrees(2 * grid[:, top], grid[:, parts], True) == "exactly":
            raise table.error(
                f"the other places add up to twice {ids[top]}, so some are totals of others; give "
                "--regions of one level, such as states or counties"
            )
    subtotals[top] &= not how
    if subtotals.any():
        table.reading.totals.update(ids[subtotals])
        table.warn(
            f"left out {some(ids[subtotals])}, each the sum of the other places in its group."
        )
    dropped = where[subtotals].tolist()
    if not how:
        return dropped, {}

    id_ = str(places.index[where[top]]) if ours[top] else ids[top]
    table.reading.totals.update((id_, ids[top]))
    dropped += [where[top]] if ours[top] else []
    start = f"{id_ or 'the place with no id'} is {how} the sum of the other places"
    if not id_ or not ours_alone and sizes[others & ~ours].sum() > NEAR * sizes[top]:
        table.warn(f"{start}, with some that the regions lack, so it is left out.")
        return dropped, {}
    (table.note if how == "exactly" else table.warn)(
        f"{start}, so it is no location of its own, and is forecast as their sum."
    )
    name = places["name"].iloc[where[top]] if ours[top] and "name" in places else ""
    if not ours[top] and not seen.wide and (column := table.find("name")) is not None:
        name = table.cells(column).values()[np.argmax(seen.ids.codes == top)]
    return dropped, {"total_location": id_} | ({"total_name": name} if name else {})


def _agrees(total: np.ndarray, others: np.ndarray, is_region: bool) -> Agreement:
    if others.shape[1] < 2:
        return None
    if is_region and others.shape[1] == 2:
        # Three places in fixed proportions, such as 1:2:3, add up without any being a total.
        both = (others > 0).all(axis=1)
        if not both.any() or np.ptp(others[both, 0] / others[both, 1]) < 1e-9:
            return None
    return agreement_of(total, others, distinct=is_region)


def _newest(seen: Observations) -> np.ndarray:
    """The newest vintage of the last dates, on [date, id]. Absent rows are 0 beside others."""
    size, days = len(seen.ids.texts), seen.dates.distinct
    days = days[-max(1, _CELLS // size) :]
    row = np.full(days[-1] - days[0] + 1, -1, np.int32)
    row[days - days[0]] = np.arange(len(days))
    taken = seen.dates.days >= days[0]
    cells = row[seen.dates.days[taken] - days[0]] * size + seen.ids.codes[taken]
    values = np.nan_to_num(seen.values) if seen.added else seen.values
    if seen.as_of is not None and not seen.added:
        newest = np.full(len(days) * size, np.iinfo(np.int32).min, np.int32)
        np.maximum.at(newest, cells, seen.as_of[taken])
        taken[taken] = latest = seen.as_of[taken] == newest[cells]
        cells = cells[latest]
    grid = np.bincount(cells, values[taken], len(days) * size).reshape(len(days), size)
    listed = np.bincount(cells, minlength=grid.size).reshape(grid.shape) > 0
    sizes = np.nansum(grid, axis=0)
    # The largest is the one in question, and is compared only where it has a row.
    largest = sizes.argmax()
    grid[~listed[:, largest], largest] = np.nan
    # A nation often reports later dates than its provinces, which tell nothing of their sum.
    others = np.flatnonzero(np.delete(listed, largest, axis=1).any(axis=1))
    if others.size:
        grid[others[-1] + 1 :, largest] = np.nan
    return grid

"""Codes that were renamed or merged, and the regions that they become."""

import numpy as np
import pandas as pd
import shapely

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations, loose_id, tidy_id
from pyro_stgp.ingest.places.outlines import as_outlines
from pyro_stgp.ingest.places.regions import SAME_PEOPLE
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import counted, some


def read_recode(table: Table, earlier: dict[str, str]) -> dict[str, str]:
    """Each old code's last new one, by its loose spelling. `earlier` is what a cube has had."""
    old, new = table.first(("old", "oldcode", "oldid")), table.first(("new", "newcode", "newid"))
    if old is None or new is None:
        raise table.error(f"has the columns {some(table.header)}; --recode takes `old` and `new`")
    steps = dict(earlier)
    pairs = zip(table.cells(old).values(), table.cells(new).values(), table.lines, strict=True)
    for was, now, line in pairs:
        if not was or not now:
            raise StgpError(f"{table.name}, line {line}: give both an old code and a new one")
        known = steps.setdefault(loose_id(was), tidy_id(now))
        if loose_id(known) != loose_id(now) and loose_id(was) not in earlier:
            raise StgpError(
                f"{table.name}, line {line}: {was} becomes both {known} and {now}, and its counts "
                f"cannot be split; recode {known} and {now} as {was} instead"
            )
    steps = {was: now for was, now in steps.items() if was != loose_id(now)}
    for was in steps:
        for _ in steps:
            if loose_id(steps[was]) not in steps:
                break
            steps[was] = steps[loose_id(steps[was])]
        else:
            raise table.error(f"its codes lead back to {steps[was]}; remove that row")
    targets = len(set(map(loose_id, steps.values())))
    table.note(f"{counted(len(steps), 'old code')} become {targets:,} new.")
    return steps


def recoded(places: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The regions with those that have old codes merged into the new."""
    targets = np.array([reading.recode.get(loose_id(id_), "") for id_ in places.index], object)
    if not targets.any():
        return places
    kept, merged = places[targets == ""].copy(), {}
    known = Locations(kept, {}) if len(kept) else None
    for target, olds in places[targets != ""].groupby(targets[targets != ""]):
        at = -1 if known is None else known.find([str(target)], names=False)[0]
        own = kept.iloc[[at] if at >= 0 else []]
        if not (len(own) and _holds(own, olds)):
            merged[own.index[0] if len(own) else target] = _merged(pd.concat([own, olds]))
    reading.note(f"Merged the regions {some(places.index[targets != ''])} into their new codes.")
    kept = kept.drop(index=list(merged), errors="ignore")
    rows = pd.DataFrame(list(merged.values()), index=pd.Index(list(merged), dtype=object))
    return pd.concat([part for part in (kept, rows) if len(part)]).sort_index()


def _holds(own: pd.DataFrame, olds: pd.DataFrame) -> bool:
    """Whether a new code's row is the whole of the old ones already, and not one more part."""
    if "population" not in own:
        return False
    return bool(np.isclose(own["population"].iloc[0], olds["population"].sum(), rtol=SAME_PEOPLE))


def _merged(rows: pd.DataFrame) -> dict[str, object]:
    place: dict[str, object] = dict(rows.iloc[0])
    people = rows["population"].to_numpy() if "population" in rows else np.ones(len(rows))
    weights = people if (people > 0).all() else None
    lon = rows["lon"].iloc[0] + (rows["lon"] - rows["lon"].iloc[0] + 180) % 360 - 180
    place["lon"], place["lat"] = (np.average(x, weights=weights) for x in (lon, rows["lat"]))
    if "population" in rows:
        place["population"] = people.sum()
    if "name" in rows:
        place["name"] = " + ".join(dict.fromkeys(filter(None, rows["name"])))
    if "geometry" in rows:
        shapes = shapely.from_wkt(rows["geometry"].to_numpy(object), on_invalid="ignore")
        place["geometry"] = as_outlines(shapes, np.zeros(len(rows), int), 1)[0]
    return place

"""From the folder that `stgp fetch` fills for one of CDC's hubs to a job for all its targets."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pyro_stgp.cube.contract import save_cube
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.ingest.fetch import DATA_SETS, HISTORY, epidata, paths_in
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.regions import read_regions
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.workflow.job_file import listed

log = logging.getLogger(__name__)
_POINTS, _ILI_PLUS = "states_and_nation.csv", "ili_plus.nc"


class Recipe(NamedTuple):
    disease: str
    admissions: tuple[str, ...]  # the targets of each series
    visits: tuple[str, ...]


RECIPES = {
    "flusight": Recipe(
        "Influenza",
        (
            "wk inc flu hosp",
            "wk flu hosp rate change",
            "peak week inc flu hosp",
            "peak inc flu hosp",
        ),
        ("wk inc flu prop ed visits",),
    ),
    "covid-hub": Recipe("COVID-19", ("wk inc covid hosp",), ("wk inc covid prop ed visits",)),
    "rsv-hub": Recipe("RSV", ("wk inc rsv hosp",), ("wk inc rsv prop ed visits",)),
}


def derive_files(paths: Mapping[str, Path]) -> None:
    """Each is made once, since a change would give a job cause to learn again."""
    points, history = (paths["tasks"].with_name(name) for name in (_POINTS, _ILI_PLUS))
    if not points.exists():
        # A rate is no sum of the states', so the nation has to be a location of its own.
        states = read_regions(read_map_or_table(paths["regions"], "regions", Reading()))
        states = states.filter(["name", "lon", "lat"])
        states.loc["US"] = {"name": "United States", **states[["lon", "lat"]].median()}
        write_csv(states.rename_axis("id").reset_index(), points)
    if not history.exists() and all(role in paths and paths[role].is_file() for role in HISTORY):
        places: dict[str, Any] = {"regions": paths["regions"], "population": paths["population"]}
        reading: dict[str, Any] = {"week_system": "mmwr", "columns": {"cases": "ili_plus"}}
        reading |= {"rates": True, "only_reported": True, "absent": "missing"}
        save_cube(prepare(_ili_plus(paths), **places, **reading), history)


def _ili_plus(paths: Mapping[str, Path]) -> pd.DataFrame:
    """The percentage of visits for influenza-like illness, times the share of positive tests."""
    try:
        illness, tests = (
            pd.DataFrame(epidata(paths[role], paths[role])).set_index(["region", "epiweek"])[column]
            for role, column in zip(HISTORY, ("ili", "percent_positive"), strict=True)
        )
        table = (illness.astype(float) * tests.astype(float) / 100).dropna().round(6)
        codes = pd.read_csv(paths["population"], dtype=str).set_index("abbreviation")["location"]
    except (KeyError, ValueError) as error:
        raise StgpError(
            f"{paths['illness'].parent}: ILI+ cannot be made from its files ({error}); delete "
            f"{paths['illness'].name} and {paths['tests'].name}, and fetch with --refresh"
        ) from error
    rows = table.rename("ili_plus").rename_axis(["id", "year_week"]).reset_index()
    # New York's laboratories report without the city, as ny_minus_jfk.
    return rows.assign(id=rows["id"].str[:2].str.upper().map(codes))


def with_fetched(settings: dict[str, Any], hub: Hub) -> dict[str, Any]:
    """With what lies beside the hub's tasks: the history, and the series unless cases are given."""
    folder, offered = Path(hub.source).parent, {task.names[0] for task in hub.tasks}
    names = [name for name, recipe in RECIPES.items() if recipe.admissions[0] in offered]
    if not names or not (folder / _POINTS).is_file():
        return settings
    recipe, paths = RECIPES[names[0]], paths_in(folder, DATA_SETS[names[0]])
    if "illness" in paths and "history" not in settings:
        if (folder / _ILI_PLUS).is_file():
            log.info("The job learns from ILI+ too, as its history.")
            settings = settings | {"history": [str(folder / _ILI_PLUS)]}
        else:
            log.warning(
                'Warning: forecasts are worse without ILI+; fetch again, and add history = ["%s"].',
                (folder / _ILI_PLUS).as_posix(),
            )
    if "cases" in settings["data"]:
        return settings

    files, shared = {role: str(path) for role, path in paths.items()}, dict(settings["hub"])
    wanted = listed(shared.pop("target", [*offered]))
    admissions = {"cases": files["cases"], "regions": files["regions"], "incident": True}
    visits = {"cases": files.get("visits", files["cases"]), "regions": str(folder / _POINTS)}
    visits_flags = {"outlines": files["regions"], "rates": True, "only_reported": True}
    series: dict[str, Any] = {}
    for name, unit, targets, data in (
        ("admissions", "admissions", recipe.admissions, admissions),
        ("visits", "share of emergency visits", recipe.visits, visits | visits_flags),
    ):
        if "visits" not in files:  # one table has both, with every vintage
            data = data | {"where": [f"target={targets[0]}"]}
        if chosen := [target for target in targets if target in wanted]:
            series[name] = {"unit": unit, "data": data, "hub": {"target": chosen}}
    taken = {target for each in series.values() for target in each["hub"]["target"]}
    if odd := [target for target in wanted if target not in taken]:
        if "target" in settings["hub"]:
            raise StgpError(f"--target {odd[0]}: {folder} has no data for it; give --cases")
        log.warning("Warning: the job leaves out the hub's %s.", ", ".join(sorted(odd)))
    data = {"population": files["population"]} | settings["data"]
    return {"disease": recipe.disease} | settings | {"data": data, "hub": shared, "series": series}

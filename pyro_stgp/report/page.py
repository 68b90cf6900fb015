"""The weekly report: one HTML file that needs no network."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pyro_stgp.cube.contract import check_cube, is_simulated
from pyro_stgp.cube.places import place_names
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.report import summary, triage
from pyro_stgp.report.cautions import cautions
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.style import day_name
from pyro_stgp.report.unit import Unit
from pyro_stgp.safe_csv import defused
from pyro_stgp.storage import PathLike, atomic, check_suffix

_TEMPLATES = Path(__file__).with_name("templates")
_NOWCAST_WEEKS = 4
_DRAWS, _MOST_DRAWN = 1000, 20_000_000  # and draws × weeks × locations


def write_report(
    model: Forecaster,
    cube: xr.Dataset,
    path: PathLike,
    *,
    backtest: xr.Dataset | None = None,
    alarm: str | None = None,
    disease: str | None = None,
    unit: str | None = None,
) -> None:
    """Write the forecast of the weeks after a cube's last as one offline HTML page.

    Parameters
    ----------
    model : Forecaster
        Each of its horizons is shown, and its nowcasts if the newest counts are incomplete.
    cube : xarray.Dataset
        The data to forecast from.
    path : path
        The HTML file.
    backtest : xarray.Dataset, optional
        Of the same preset and places. It adds how past forecasts fared.
    alarm : str, optional
        An alarm policy in place of the model's, such as "top:20".
    disease, unit : str, optional
        Such as "Influenza" and "admissions". By default, the cube's attributes of those names.

    Examples
    --------
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> stgp.write_report(model, cube, "report.html", alarm="top:3")
    """
    check_suffix(path, "HTML")
    cube = named(check_cube(cube), disease, unit)
    write_page(model, cube, shown_forecast(model, cube, alarm), path, backtest)


def named(cube: xr.Dataset, disease: str | None, unit: str | None) -> xr.Dataset:
    return cube.assign_attrs({k: v for k, v in (("disease", disease), ("unit", unit)) if v})


def shown_forecast(
    model: Forecaster, cube: xr.Dataset, alarm: str | None, quantiles: int = 7
) -> xr.Dataset:
    """Every horizon, nowcasts if the newest counts are incomplete, and draws for the totals."""
    horizons = model.config.horizons
    nowcast = min(_NOWCAST_WEEKS, cube.sizes["time"]) * _is_incomplete(model, cube)
    samples = min(_DRAWS, _MOST_DRAWN // ((len(horizons) + nowcast) * cube.sizes["location"]))
    options: dict[str, Any] = {"alarm": alarm, "quantiles": quantiles, "samples": max(samples, 100)}
    made = model.forecast(cube, horizons, nowcast=nowcast, **options)
    return made.sel(location=cube["location"].values)


def write_page(
    model: Forecaster,
    cube: xr.Dataset,
    made: xr.Dataset,
    path: PathLike,
    backtest: xr.Dataset | None,
    *,
    issued: bool = False,
    warnings: Sequence[str] = (),
) -> list[str]:
    """Give the page's warnings. `issued` says that the past forecasts are those that went out."""
    warned = [*warnings, *cautions(model, cube, made)]
    config, unit, places = model.config, Unit.of(cube), triage.places(made, cube)
    record = None if backtest is None else track_record(backtest, cube, made, config)
    order = triage.first_order(places)
    ranked = places.sort_values(order, ascending=False, kind="stable")
    data = payload(made, cube, places.assign(name=place_names(cube)))
    page = _template(unit).render(
        title=cube.attrs.get("title"),
        disease=cube.attrs.get("disease"),
        unit=unit,
        simulated=is_simulated(cube),
        week=summary.headline(triage.first_week(made), cube, places),
        rows=ranked.reset_index().to_dict("records"),
        order=order,
        groups=triage.groups(made, cube, places),
        totals=triage.totals(made, cube, config.one_fit),
        likely=triage.LIKELY,
        download=_download(ranked, made),
        rule=summary.hotspot_rule(cube),
        policy=summary.alarm_policy(made.attrs["alarm_policy"]),
        record=record,
        issued=issued,
        cautions=warned,
        untrained=not config.delta,
        data=data | {"record": record and record["chart"]},
        plotly=Markup(get_plotlyjs()),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return warned


def _is_incomplete(model: Forecaster, cube: xr.Dataset) -> bool:
    """Whether the model can tell that recent counts will be revised, or filled in."""
    if model.config.states_completeness or not model.config.nowcasting:
        return model.config.states_completeness
    silent = bool(cube["cases"][-1].isnull().any())
    if (triangle := Triangle.of(cube)) is None:
        return silent and not len(vintage_dates(cube))
    return silent or bool(triangle.unknown.any() or np.nan_to_num(triangle.changes).any())


def _download(places: pd.DataFrame, made: xr.Dataset) -> str:
    """The table as a link's content. Its byte-order mark tells a spreadsheet that it is UTF-8."""
    table = places.rename(columns={"low": "q0.025", "high": "q0.975"})
    end = np.datetime_as_string(triage.first_week(made)["target_end_date"].values, "D")
    table.insert(3, "target_end_date", str(end))
    text = defused(table).to_csv(index=False, float_format="%.7g", lineterminator="\n")
    return "data:text/csv;base64," + base64.b64encode(text.encode("utf-8-sig")).decode()


def _template(unit: Unit) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(count=Unit().number, number=unit.number, day=day_name)
    templates.filters.update(
        percent=summary.percent, chance=summary.chance, ahead=summary.weeks_ahead
    )
    return templates.get_template("report.html")

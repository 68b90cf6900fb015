"""The report: one HTML file that needs no network."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pyro_stgp.cube.account import WARNING
from pyro_stgp.cube.contract import check_cube, covariate_names, is_simulated
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.progress import doing
from pyro_stgp.report import attention, brief, definitions, style, tables, trend
from pyro_stgp.report.cautions import cautions
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.rendering import write_html
from pyro_stgp.report.unit import Unit
from pyro_stgp.report.unusual import Signals, is_seasoned, told_clusters
from pyro_stgp.storage import PathLike, check_suffix

log = logging.getLogger(__name__)
_NOWCAST_WEEKS = 4
_DRAWS, _MOST_DRAWN = 1000, 20_000_000  # and draws × periods × locations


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
    """Write a cube's signals and its forecast as one offline HTML page.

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
    made = shown_forecast(model, cube, alarm)
    for note in write_page(model, cube, made, path, backtest):
        if note not in made.attrs.get("warnings", ""):  # the forecast has told its own
            log.warning("%s", WARNING + note)


def named(cube: xr.Dataset, disease: str | None, unit: str | None) -> xr.Dataset:
    return cube.assign_attrs({k: v for k, v in (("disease", disease), ("unit", unit)) if v})


def shown_forecast(
    model: Forecaster, cube: xr.Dataset, alarm: str | None, quantiles: int = 7, most: int = 0
) -> xr.Dataset:
    """Every horizon up to any `most`, nowcasts if counts are incomplete, and draws for totals."""
    horizons = [each for each in model.config.horizons if not most or each <= most]
    nowcast = min(_NOWCAST_WEEKS, cube.sizes["time"]) * _is_incomplete(model, cube)
    samples = min(_DRAWS, _MOST_DRAWN // ((len(horizons) + nowcast) * cube.sizes["location"]))
    options: dict[str, Any] = {"alarm": alarm, "quantiles": quantiles, "samples": max(samples, 100)}
    made = model.forecast(cube, horizons, nowcast=nowcast, **options)
    return made.sel(location=cube["location"].values)


@doing("writing the report")
def write_page(
    model: Forecaster,
    cube: xr.Dataset,
    made: xr.Dataset,
    path: PathLike,
    backtest: xr.Dataset | None,
    *,
    signals: Signals | None = None,
    issued: bool = False,
    warnings: Sequence[str] = (),
) -> list[str]:
    """Give the page's notes on the data, for the log.

    `signals` are judged here unless they are given. `issued` says that the past forecasts are
    those that went out.
    """
    outlook, config, unit = Outlook(made, cube), model.config, Unit.of(cube)
    warned, calendar = cautions(outlook, model.until.to_datetime64(), warnings), outlook.calendar
    record = (
        None if backtest is None else track_record(backtest, outlook, config, warned.incomplete)
    )
    signals = signals or Signals.of(cube)
    told, names = told_clusters(signals and signals.clusters, cube), attention.short_names(cube)
    notes = warned.notes + (signals.findings.warnings if signals else [])
    horizons = tables.horizon_rows(outlook, record)
    no_skill = [bool(row["past"].get("no_skill")) for row in horizons]
    filters = {
        "number": unit.number,
        "period": partial(style.period_name, calendar),
        "in_passing": partial(style.in_passing, calendar),
        "ahead": partial(style.horizon_name, calendar),
        "cluster_name": partial(attention.cluster_name, names=names),
        "excess": partial(attention.excess, cube=cube),
    }
    write_html(
        "report.html",
        path,
        filters,
        title=cube.attrs.get("title"),
        disease=cube.attrs.get("disease"),
        simulated=is_simulated(cube),
        untrained=not config.delta,
        unit=unit,
        period=calendar.period,
        origin=cube["time"].values[-1],
        outlook=outlook,
        notices=warned.notices,
        notes=notes,
        now=brief.now(outlook, signals, told),
        ahead=brief.ahead(outlook, no_skill[0]),
        trust=brief.trust(outlook, record),
        leads=attention.leads(cube, told, outlook, not no_skill[0]),
        signals=signals,
        clusters=told,
        seasoned=is_seasoned(cube),
        horizons=horizons,
        all_ahead=tables.all_ahead(outlook, config.one_fit),
        download=tables.download(outlook, told),
        record=record,
        issued=issued,
        all_incomplete=backtest is not None and record is None,
        trend=trend,
        found=brief.signal_count(signals, told),
        highest=tables.highest(outlook, signals, told),
        short_rule=definitions.hotspot_in_short(cube),
        rule=definitions.hotspot_rule(cube),
        policy=definitions.alarm_policy(made.attrs["alarm_policy"]),
        covariates=covariate_names(cube),
        data=payload(outlook, signals, told, no_skill) | {"record": record and record["chart"]},
        plotly=Markup(get_plotlyjs()),
    )
    return notes


def _is_incomplete(model: Forecaster, cube: xr.Dataset) -> bool:
    """Whether the model can tell that recent counts will be revised, or filled in."""
    if model.config.states_completeness or not model.config.nowcasting:
        return model.config.states_completeness
    silent = bool(cube["cases"][-1].isnull().any())
    if (triangle := Triangle.of(cube)) is None:
        return silent and not len(vintage_dates(cube))
    return silent or bool(triangle.unknown.any() or np.nan_to_num(triangle.changes).any())

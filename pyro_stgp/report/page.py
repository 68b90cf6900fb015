"""The weekly report: one HTML file that needs no network."""

from pathlib import Path

import jinja2
import numpy as np
import xarray as xr
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pyro_stgp.cube.contract import check_cube, is_simulated
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.report import summary
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.style import day_name
from pyro_stgp.storage import PathLike, atomic, check_suffix

_TEMPLATES = Path(__file__).with_name("templates")
_NOWCAST_WEEKS = 4


def write_report(
    model: Forecaster,
    cube: xr.Dataset,
    path: PathLike,
    *,
    backtest: xr.Dataset | None = None,
    alarm: str | None = None,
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

    Examples
    --------
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> stgp.write_report(model, cube, "report.html", alarm="top:3")
    """
    check_suffix(path, "HTML")
    cube, config = check_cube(cube), model.config
    revised = config.states_completeness or (config.nowcasting and _is_revised(cube))
    nowcast = min(_NOWCAST_WEEKS, cube.sizes["time"]) * revised
    made = model.forecast(cube, config.horizons, nowcast=nowcast, alarm=alarm)
    made = made.sel(location=cube["location"].values)
    forecast, late = made.isel(horizon=slice(nowcast, None)), made.isel(horizon=slice(nowcast))
    week, nowcasts = forecast.isel(horizon=0), late if nowcast else None
    record = None if backtest is None else track_record(backtest, cube, week, config)
    page = _template().render(
        title=cube.attrs.get("title"),
        simulated=is_simulated(cube),
        week=summary.headline(week, cube, nowcasts),
        rows=summary.ranking(week, cube, nowcasts),
        rule=summary.hotspot_rule(cube),
        policy=summary.alarm_policy(forecast.attrs["alarm_policy"]),
        record=record,
        cautions=summary.cautions(model, cube, forecast),
        untrained=not config.delta,
        data=payload(forecast, cube, nowcasts) | {"record": record and record["chart"]},
        plotly=Markup(get_plotlyjs()),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _is_revised(cube: xr.Dataset) -> bool:
    """Whether later vintages have changed counts, or may yet fill in the last week."""
    triangle = Triangle.of(cube)
    if triangle is None:
        return False
    return bool(np.nan_to_num(triangle.changes).any() or cube["cases"][-1].isnull().any())


def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(
        count=summary.count, percent=summary.percent, chance=summary.chance, day=day_name
    )
    return templates.get_template("report.html")

"""The weekly report: one HTML file that needs no network."""

from pathlib import Path

import jinja2
import xarray as xr
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pyro_stgp.cube.contract import check_cube, is_simulated
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.report import summary
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.style import day_name
from pyro_stgp.storage import PathLike, atomic

_TEMPLATES = Path(__file__).with_name("templates")


def write_report(
    model: Forecaster,
    cube: xr.Dataset,
    path: PathLike,
    *,
    backtest: xr.Dataset | None = None,
    alarm: str | None = None,
) -> None:
    """Report on the weeks after the cube's last. A `backtest` adds how past alarms fared."""
    cube = check_cube(cube)
    forecast = model.forecast(cube, model.config.horizons, alarm=alarm)
    forecast = forecast.sel(location=cube["location"].values)
    week = forecast.isel(horizon=0)
    record = None if backtest is None else track_record(backtest, cube, week, model.config)
    page = _template().render(
        title=cube.attrs.get("title"),
        simulated=is_simulated(cube),
        week=summary.headline(week, cube),
        rows=summary.ranking(week, cube),
        rule=summary.hotspot_rule(cube),
        policy=summary.alarm_policy(forecast.attrs["alarm_policy"]),
        record=record,
        cautions=summary.cautions(model, cube),
        data=payload(forecast, cube) | {"record": record and record["chart"]},
        plotly=Markup(get_plotlyjs()),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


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

"""Forecast the weeks or months after a cube's last, and nowcast its last ones."""

import argparse

from pyro_stgp.cli.options import (
    add_alarm,
    add_device,
    add_horizon,
    add_output,
    add_quantiles,
    positive,
)
from pyro_stgp.errors import StgpError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    add_horizon(parser, nowcasts=True)
    add_quantiles(parser)
    parser.add_argument("--until", metavar="DATE", help="forecast from this period instead")
    add_alarm(parser)
    parser.add_argument(
        "--samples", type=positive, default=0, metavar="N", help="add joint draws (.nc only)"
    )
    add_device(parser)
    add_output(parser, "FILE", "a table (.csv) or the whole dataset (.nc)")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube, until
    from pyro_stgp.forecaster import load
    from pyro_stgp.prediction.forecasts import save_forecast

    if args.samples and not args.output.lower().endswith(".nc"):
        raise StgpError(f"{args.output}: a table has no room for --samples; write a .nc file")
    model, cube = load(args.model, device=args.device), until(open_cube(args.cube), args.until)
    options = {name: getattr(args, name) for name in ("nowcast", "quantiles", "alarm", "samples")}
    forecast = model.forecast(cube, args.horizon, **options)
    save_forecast(forecast, args.output)
    last = cube.get_index("time")[-1]
    print(f"Wrote {args.output}, from the {forecast.period} that ended on {last:%F}.")

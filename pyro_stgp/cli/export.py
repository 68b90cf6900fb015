"""Forecast, and write a hubverse model-output file or GeoJSON."""

import argparse
from pathlib import Path

from pyro_stgp.cli.options import add_alarm, add_device, add_horizon, add_output, add_quantiles
from pyro_stgp.errors import StgpError

_HUB_FLAGS = ("target", "hotspot_target", "reference_date", "output_types")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    add_horizon(parser)
    add_quantiles(parser, None, "23 for a hub, 7 for GeoJSON")
    add_alarm(parser)
    add_device(parser)
    add_output(parser, "FILE", "for a hub (.csv, .parquet) or for a GIS (.geojson)")
    hub = parser.add_argument_group("hub files")
    hub.add_argument("--target", metavar="NAME", help="of the cases (default: wk inc case)")
    hub.add_argument("--hotspot-target", metavar="NAME", help="of the pmf (default: wk hotspot)")
    hub.add_argument(
        "--reference-date", metavar="DATE", help="horizon 0 (default: the cube's last day)"
    )
    hub.add_argument(
        "--output-types", nargs="+", choices=("quantile", "mean", "pmf"), help="(default: all)"
    )


def run(args: argparse.Namespace) -> None:
    suffix = Path(args.output).suffix.lower()
    if suffix not in (".csv", ".parquet", ".geojson"):
        raise StgpError(f"{args.output}: has no known format; end it in .csv, .parquet or .geojson")
    hub = {name: value for name in _HUB_FLAGS if (value := getattr(args, name)) is not None}
    for_gis = suffix == ".geojson"
    if for_gis and hub:
        flag = next(iter(hub)).replace("_", "-")
        raise StgpError(f"{args.output}: --{flag} is for hub files; drop it, or write .csv")
    if args.alarm and not for_gis:
        raise StgpError(f"{args.output}: a hub file has no alarms; drop --alarm, or write .geojson")

    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.export.geojson import write_geojson
    from pyro_stgp.export.hubverse import write_hubverse
    from pyro_stgp.forecaster import load

    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    levels = args.quantiles or (7 if for_gis else 23)
    forecast = model.forecast(cube, args.horizon, quantiles=levels, alarm=args.alarm)
    if for_gis:
        write_geojson(forecast, cube, args.output)
    else:
        write_hubverse(forecast, args.output, **hub)
    print(f"Wrote {args.output}.")

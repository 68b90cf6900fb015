"""Forecast, and write a hub's submission, a plain hubverse file or GeoJSON."""

import argparse
from pathlib import Path

from pyro_stgp.cli.options import add_alarm, add_device, add_output, add_quantiles, positive
from pyro_stgp.errors import StgpError

_HUB_FLAGS = ("target", "hotspot_target", "reference_date", "output_types")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    meaning = "1 to H weeks ahead (default: 1, or with --hub all that it asks for)"
    parser.add_argument("--horizon", type=positive, metavar="H", help=meaning)
    add_quantiles(parser, None, "23 for a hub, 7 for GeoJSON")
    add_alarm(parser)
    add_device(parser)
    add_output(parser, "FILE", "for a hub (.csv, .parquet) or for a GIS (.geojson)")
    add = parser.add_argument_group("hub files").add_argument
    add("--hub", metavar="tasks.json", help="write and check what this configuration asks for")
    add("--target", metavar="NAME", help="of the cases (without --hub: wk inc case, or wk rate)")
    add("--hotspot-target", metavar="NAME", help="of the pmf (default: wk hotspot)")
    meaning = "horizon 0 (default: the hub's next round, or without --hub the cube's last day)"
    add("--reference-date", metavar="DATE", help=meaning)
    kinds = ("quantile", "mean", "pmf", "median", "sample")
    add("--output-types", nargs="+", choices=kinds, help="(default: all; the last two need --hub)")


def run(args: argparse.Namespace) -> None:
    for_gis = _check_flags(args)

    from pyro_stgp.cube.contract import holds_rates, open_cube
    from pyro_stgp.export.geojson import write_geojson
    from pyro_stgp.export.hub_rounds import HubRound
    from pyro_stgp.export.hub_tasks import Hub
    from pyro_stgp.export.hubverse import write_hubverse
    from pyro_stgp.export.submission import write_submission
    from pyro_stgp.forecaster import load

    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    if args.hub:
        round_ = HubRound.of(Hub.read(args.hub), args.target, cube, args.reference_date)
        chosen = {"horizon": args.horizon, "output_types": args.output_types}
        rows = len(write_submission(model, cube, round_, args.output, **chosen))
        print(f"Wrote {args.output}: {rows:,} rows, which agree with {args.hub}.")
        return
    levels = args.quantiles or (7 if for_gis else 23)
    forecast = model.forecast(cube, args.horizon or 1, quantiles=levels, alarm=args.alarm)
    if for_gis:
        write_geojson(forecast, cube, args.output)
    else:
        given = {name: value for name in _HUB_FLAGS if (value := getattr(args, name)) is not None}
        usual = {"target": "wk rate"} if holds_rates(cube) else {}
        write_hubverse(forecast, args.output, **(usual | given))
    print(f"Wrote {args.output}.")


def _check_flags(args: argparse.Namespace) -> bool:
    """Refuse a flag that would do nothing, and tell whether the output is for a GIS."""
    suffix = Path(args.output).suffix.lower()
    if suffix not in (".csv", ".parquet", ".geojson"):
        raise StgpError(f"{args.output}: has no known format; end it in .csv, .parquet or .geojson")
    for_gis = suffix == ".geojson"
    given = [name.replace("_", "-") for name, value in vars(args).items() if value is not None]
    for flag in given:
        if for_gis and flag.replace("-", "_") in ("hub", *_HUB_FLAGS):
            raise StgpError(f"{args.output}: --{flag} is for hub files; drop it, or write .csv")
        if args.hub and flag in ("quantiles", "hotspot-target"):
            raise StgpError(f"--{flag}: {args.hub} settles what is written; drop the flag")
    if args.alarm and not for_gis:
        raise StgpError(f"{args.output}: a hub file has no alarms; drop --alarm, or write .geojson")
    return for_gis

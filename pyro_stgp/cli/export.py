"""Forecast, and write a hub's submission, a plain hubverse file or GeoJSON."""

import argparse
from pathlib import Path
from typing import Any

from pyro_stgp.cli.options import add_alarm, add_device, add_output, add_quantiles, positive
from pyro_stgp.errors import StgpError

_HUB_FLAGS = ("target", "hotspot_target", "reference_date", "output_types")
_SETTLED = ("task_id", "threshold")  # only with a configuration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    meaning = "1 to H periods ahead (default: 1, or with --hub all that it asks for)"
    parser.add_argument("--horizon", type=positive, metavar="H", help=meaning)
    add_quantiles(parser, None, "23 for a hub, 7 for GeoJSON")
    add_alarm(parser)
    add_device(parser)
    add_output(parser, "FILE", "for a hub (.csv, .parquet) or for a GIS (.geojson)")
    add = parser.add_argument_group("hub files").add_argument
    add("--hub", metavar="tasks.json", help="write and check what this configuration asks for")
    meaning = (
        "with --hub, may be repeated, and the file keeps its other targets (else: wk inc case)"
    )
    add("--target", action="append", metavar="NAME", help=meaning)
    meaning = "the cube's age group or the like, where the hub divides a target"
    add("--task-id", action="append", metavar="COLUMN=VALUE", help=meaning)
    meaning = "for categories of change: a horizon's rates, such as 0=0.3,1.7, or count=10"
    add("--threshold", action="append", metavar="NAME=VALUE", help=meaning)
    add("--hotspot-target", metavar="NAME", help="of the pmf (default: wk hotspot)")
    meaning = "the round (default: the hub's next, or without --hub the cube's last day)"
    add("--reference-date", metavar="DATE", help=meaning)
    kinds = ("quantile", "mean", "pmf", "median", "sample")
    add("--output-types", nargs="+", choices=kinds, help="(default: all; the last two need --hub)")


def run(args: argparse.Namespace) -> None:
    for_gis = _check_flags(args)

    from pyro_stgp.cube.calendar import WEEKS, calendar_of
    from pyro_stgp.cube.contract import holds_rates, open_cube
    from pyro_stgp.export.geojson import write_geojson
    from pyro_stgp.export.hub_rounds import Choices, HubRound
    from pyro_stgp.export.hub_tasks import Hub
    from pyro_stgp.export.hubverse import write_hubverse
    from pyro_stgp.export.submission import write_submission
    from pyro_stgp.forecaster import load

    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    if args.hub:
        hub, targets = Hub.read(args.hub), dict.fromkeys(args.target or [None])
        lists = (args.task_id or (), args.threshold or ())
        choices = Choices(args.reference_date, args.horizon, args.output_types, *lists)
        rounds = [HubRound.of(hub, target, cube, choices) for target in targets]
        file = write_submission(model, cube, rounds, args.output)
        file.warn_of_required()
        print(f"Wrote {args.output}: {len(file.rows):,} rows, which agree with {args.hub}.")
        print(f"Its targets: {', '.join(file.targets())}.")
        return
    levels = args.quantiles or (7 if for_gis else 23)
    forecast = model.forecast(cube, args.horizon or 1, quantiles=levels, alarm=args.alarm)
    if for_gis:
        write_geojson(forecast, cube, args.output)
    else:
        short = "wk" if calendar_of(cube) == WEEKS else "month"
        (target,) = args.target or [f"{short} {'rate' if holds_rates(cube) else 'inc case'}"]
        given: dict[str, Any] = {"hotspot_target": f"{short} hotspot"}
        given |= {name: value for name in _HUB_FLAGS if (value := getattr(args, name)) is not None}
        write_hubverse(forecast, args.output, **given | {"target": target})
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
        if not args.hub and flag.replace("-", "_") in _SETTLED:
            raise StgpError(f"--{flag}: is for a hub's own targets; add --hub tasks.json")
        if args.hub and flag in ("quantiles", "hotspot-target"):
            raise StgpError(f"--{flag}: {args.hub} settles what is written; drop the flag")
    if not args.hub and len(args.target or ()) > 1:
        raise StgpError("--target: only a hub has several; give one, or add --hub tasks.json")
    if args.alarm and not for_gis:
        raise StgpError(f"{args.output}: a hub file has no alarms; drop --alarm, or write .geojson")
    return for_gis

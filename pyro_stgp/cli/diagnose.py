"""Check a fitted model at every horizon, and say what is wrong."""

import argparse

from pyro_stgp.cli.options import add_device, add_output, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    parser.add_argument(
        "--horizon", type=positive, metavar="H", help="check only this one (default: all)"
    )
    subset = parser.add_argument_group("draws to keep (default: about 8,000 location-periods)")
    subset.add_argument("--weeks", type=positive, metavar="N", help="the latest N weeks or months")
    subset.add_argument("--locations", type=positive, metavar="N", help="N picked at random")
    subset.add_argument("--draws", type=positive, metavar="N", help="100 or more (default: 400)")
    parser.add_argument("--seed", type=int, metavar="N")
    add_device(parser)
    add_output(
        parser, "FILE.nc", "the draws of the first horizon checked, for ArviZ", required=False
    )


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.diagnostics.diagnosis import diagnose, in_brief
    from pyro_stgp.forecaster import load

    names = ("weeks", "locations", "draws", "seed")
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    first, *later = [args.horizon] if args.horizon else model.config.horizons
    diagnosis = diagnose(model, cube, first, **options)
    print(diagnosis, flush=True)
    for horizon in later:
        print(f"\n{in_brief(diagnose(model, cube, horizon, **options), horizon, diagnosis)}")
    if args.output:
        diagnosis.save(args.output)
        print(f"Wrote {args.output}, with the draws of horizon {first}.")

"""Check a fitted model, say what is wrong, and write its draws for ArviZ."""

import argparse

from pyro_stgp.cli.options import add_device, add_output, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    parser.add_argument(
        "--horizon", type=positive, default=1, metavar="H", help="the one to check (default: 1)"
    )
    subset = parser.add_argument_group("draws to keep (default: about 8,000 location-weeks)")
    subset.add_argument("--weeks", type=positive, metavar="N", help="the latest N")
    subset.add_argument("--locations", type=positive, metavar="N", help="N picked at random")
    subset.add_argument("--draws", type=positive, metavar="N", help="100 or more (default: 400)")
    parser.add_argument("--seed", type=int, metavar="N")
    add_device(parser)
    add_output(parser, "FILE.nc", "opens with arviz.from_netcdf")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.diagnostics.diagnosis import diagnose
    from pyro_stgp.forecaster import load

    names = ("horizon", "weeks", "locations", "draws", "seed")
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    diagnosis = diagnose(load(args.model, device=args.device), open_cube(args.cube), **options)
    print(diagnosis)
    diagnosis.save(args.output)
    print(f"Wrote {args.output}.")

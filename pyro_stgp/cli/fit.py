"""Fit a model to a cube."""

import argparse

from pyro_stgp.cli.options import add_model_options, add_output, model_options, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cube")
    parser.add_argument("--until", metavar="DATE", help="the last week to learn from")
    parser.add_argument(
        "--horizon",
        type=positive,
        metavar="H",
        help="learn to forecast 1 to H weeks ahead (default: 4, or 1 for the paper preset)",
    )
    add_model_options(parser)
    add_output(parser, "MODEL.nc", "an interrupted fit resumes from MODEL.nc.checkpoint")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube

    options, cube = model_options(args), open_cube(args.cube)
    if args.horizon:
        options["horizons"] = range(1, args.horizon + 1)

    from pyro_stgp.forecaster import fit

    model = fit(cube, until=args.until, checkpoint=f"{args.output}.checkpoint", **options)
    model.save(args.output)
    print(f"Wrote {args.output}, fitted to the weeks until {model.until:%F}.")

"""Fit a model to a cube."""

import argparse

from pyro_stgp.cli.options import add_model_options, add_output, model_options, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cube")
    parser.add_argument("--until", metavar="DATE", help="the last week or month to learn from")
    parser.add_argument(
        "--horizon",
        type=positive,
        metavar="H",
        help="learn to forecast 1 to H weeks or months ahead (default: 4; paper preset: 1)",
    )
    add_model_options(parser)
    add_output(parser, "MODEL.nc", "an interrupted fit resumes from MODEL.nc.checkpoint")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.calendar import calendar_of
    from pyro_stgp.cube.contract import open_cube

    options, cube = model_options(args), open_cube(args.cube)
    if args.horizon:
        options["horizons"] = range(1, args.horizon + 1)

    from pyro_stgp.forecaster import fit

    model = fit(cube, until=args.until, checkpoint=f"{args.output}.checkpoint", **options)
    model.save(args.output)
    period = calendar_of(cube).period
    print(f"Wrote {args.output}, fitted to the {period}s until {model.until:%F}.")

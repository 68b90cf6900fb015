"""Teach a fitted model a cube's new weeks or months, without a full refit."""

import argparse

from pyro_stgp.cli.options import add_device, add_history, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube", help="the whole history, with the new periods")
    add_history(parser, "a related series in place of those that the model has kept")
    add_device(parser)
    add_output(parser, "MODEL.nc", "may be the file that was read")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.calendar import calendar_of
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.forecaster import load

    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    model = model.update(cube, history=args.history)
    model.save(args.output)
    print(f"Wrote {args.output}, fitted to the {calendar_of(cube).period}s until {model.until:%F}.")

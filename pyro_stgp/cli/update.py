"""Teach a fitted model a cube's new weeks, without a full refit."""

import argparse

from pyro_stgp.cli.options import add_device, add_history, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube", help="the whole history, with the new weeks")
    add_history(parser, "a related series in place of those that the model has kept")
    add_device(parser)
    add_output(parser, "MODEL.nc", "may be the file that was read")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.forecaster import load

    model = load(args.model, device=args.device).update(open_cube(args.cube), history=args.history)
    model.save(args.output)
    print(f"Wrote {args.output}, fitted to the weeks until {model.until:%F}.")

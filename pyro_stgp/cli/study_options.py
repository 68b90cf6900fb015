"""Flags that backtests, tuning and the studies share."""

import argparse
from pathlib import Path
from typing import Any

from pyro_stgp.cli.options import add_horizon, add_model_options, add_output, positive


def add_study_options(parser: argparse.ArgumentParser, nowcasts: bool = False) -> None:
    parser.add_argument("cube")
    add_horizon(parser, nowcasts)
    parser.add_argument("--until", metavar="DATE", help="the last week or month to use")
    add_model_options(parser)
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--workers", type=positive, metavar="N", help="fit in N local processes")
    place.add_argument("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    add_output(parser, "DIR", "a stopped run resumes from the finished fits in DIR/fits")


def runner_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"workers": args.workers, "scheduler": args.scheduler, "keep": Path(args.output, "fits")}

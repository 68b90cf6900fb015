"""What the study scripts share: their flags, their fits and their output."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pyro_stgp.cli import messages_shown
from pyro_stgp.cli.options import model_options, positive
from pyro_stgp.cli.study_options import add_study_options, runner_options
from pyro_stgp.cube.contract import open_cube, until
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.backtests import Entry, compare
from pyro_stgp.evaluation.results import readable
from pyro_stgp.evaluation.runner import Runner
from pyro_stgp.evaluation.scores import score
from pyro_stgp.evaluation.tuning import candidates
from pyro_stgp.features.history import open_history
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import atomic


def flags(description: str, preset: str | None, folds: int = 1) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    for flag, default, meaning in (
        ("--weeks", 15, "score the last N weeks"),
        ("--folds", folds, "split them into N folds, each with a fresh fit"),
    ):
        meaning += f" (default: {default})"
        parser.add_argument(flag, type=positive, default=default, metavar="N", help=meaning)
    add_study_options(parser)
    parser.set_defaults(preset=preset)
    return parser


class Study:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.options = model_options(
            argparse.Namespace(**vars(args) | {"preset": args.preset or "default"})
        )
        self.preset = self.options.pop("preset")
        device, history = self.options.pop("device"), open_history(self.options.pop("history", ()))
        self.runner = Runner(device=device, history=history, **runner_options(args))
        self.cube = until(open_cube(args.cube), args.until)

    def need_labels(self) -> None:
        if "hotspot" not in self.cube:
            raise StgpError(f"{self.args.cube}: has no hotspot labels; this study scores alarms")

    def run(self, entries: Mapping[str, Entry], cube: xr.Dataset | None = None) -> xr.Dataset:
        cube, args = self.cube if cube is None else cube, self.args
        return compare(cube, entries, args.weeks, args.horizon, self.runner, args.folds)

    def sweep(self, **grid: list[Any]) -> pd.DataFrame:
        """The values, scores and processor time of each combination, at each horizon."""
        self.need_labels()
        entries = candidates(grid, self.preset, self.options)
        table = timed_scores(self.run(entries)).query("model != 'last-week'")
        values = {k: [getattr(entries[m].config, k) for m in table["model"]] for k in grid}
        return table.assign(**values).sort_values(["horizon", *grid])

    def write(self, name: str, table: pd.DataFrame, figure: Figure | None = None) -> None:
        path = Path(self.args.output, f"{name}.csv")
        write_csv(table, path)
        print(readable(table), f"Wrote {path}.", sep="\n")
        if figure:
            with atomic(path.with_suffix(".png")) as scratch:
                figure.savefig(scratch, dpi=150)
            print(f"Wrote {path.with_suffix('.png')}.")


def timed_scores(backtest: xr.Dataset) -> pd.DataFrame:
    seconds = backtest["cpu_seconds"].to_series()
    return score(backtest).join(seconds, on=["model", "horizon"])


def main(parser: argparse.ArgumentParser, work: Callable[[Study], None]) -> None:
    try:
        with messages_shown():
            work(Study(parser.parse_args()))
    except StgpError as error:
        sys.exit(f"{parser.prog}: error: {error}")
    except KeyboardInterrupt:
        parser.exit(130, f"{parser.prog}: interrupted; the same command resumes\n")

"""Cross-validate options over five time-ordered folds."""

import argparse
from pathlib import Path

from pyro_stgp.cli.options import model_options, positive
from pyro_stgp.cli.study_options import add_study_options, runner_options
from pyro_stgp.errors import StgpError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--try",
        dest="grid",
        action="append",
        nargs="+",
        required=True,
        metavar=("OPTION", "VALUE"),
        help="an option and its values, such as: --try delta 0 0.1 1; repeat it for a grid",
    )
    parser.add_argument(
        "--periods",
        "--weeks",
        dest="weeks",
        type=positive,
        metavar="N",
        help="the last N weeks or months make the folds (default: the later half)",
    )
    parser.add_argument(
        "--score",
        metavar="NAME",
        help="rank by this score (default: combined, the mean of WIS and the Brier score, "
        "each over last-week's; wis without labels)",
    )
    add_study_options(parser)


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.config import UNTRAINED_CASES, parse_option
    from pyro_stgp.cube.contract import open_cube

    grid: dict[str, list[object]] = {}
    for name, *values in args.grid:
        if not values:
            raise StgpError(f"--try {name}: give an option, then its values: --try delta 0 0.1 1")
        grid.setdefault(name, []).extend(parse_option(name, value) for value in values)
    options, cube = model_options(args) | runner_options(args), open_cube(args.cube)

    from pyro_stgp.evaluation.results import readable, untrained
    from pyro_stgp.evaluation.scores import score
    from pyro_stgp.evaluation.tuning import criterion, ranking, tune
    from pyro_stgp.safe_csv import write_csv

    name = criterion(cube, args.score)
    tuned = tune(cube, grid, args.weeks, args.horizon, until=args.until, **options)
    ranked = ranking(tuned, name)
    tables = {"ranking": ranked, "scores": score(tuned), "scores_by_fold": score(tuned, "fold")}
    for stem, table in tables.items():
        write_csv(table, Path(args.output, f"{stem}.csv"))
    print(readable(ranked))
    if ranked[name].isna().all():
        cure = "give another --score or more --periods"
        print(f"No best: {name} is undefined on these {tuned.period}s; {cure}.")
    else:
        best = " ".join(f"--set {setting}" for setting in ranked["model"][0].split())
        print(f"Best {name}: {best}")
        if ranked["model"][0] in untrained(tuned):
            print(UNTRAINED_CASES)
    print(f"Wrote the ranking and all of the scores to {args.output}.")

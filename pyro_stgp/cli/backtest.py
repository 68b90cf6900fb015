"""Forecast past weeks from what was known before them, and score the forecasts."""

import argparse

from pyro_stgp.cli.options import model_options, positive
from pyro_stgp.cli.study_options import add_study_options, runner_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weeks", type=positive, required=True, metavar="N", help="score the last N weeks"
    )
    parser.add_argument(
        "--baselines",
        nargs="*",
        metavar="NAME",
        help="add perceptron, logistic, linear-svm, knn, rbf-svm, tree and lightgbm, "
        "or those named; last-week is always scored",
    )
    add_study_options(parser)


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube

    options, cube = model_options(args) | runner_options(args), open_cube(args.cube)

    from pyro_stgp.evaluation.backtests import backtest
    from pyro_stgp.evaluation.results import readable, save_backtest
    from pyro_stgp.evaluation.scores import score

    options["baselines"] = args.baselines is not None and (args.baselines or True)
    result = backtest(cube, args.weeks, args.horizon, until=args.until, **options)
    save_backtest(result, args.output)
    table = score(result)
    shown = ("model", "horizon", "f1", "ap", "onset_ap", "brier", "mae", "wis", "cover95")
    print(readable(table.filter([*shown, "log_score"])))
    for name, what in (("missing_cases", "case count"), ("missing_hotspot", "hotspot label")):
        if name in table and (missing := table[name].iloc[0]):
            print(f"Left out of the scores: {missing:,} location-weeks with no {what}.")
    print(f"Wrote the forecasts and all of the scores to {args.output}.")

"""Forecast past periods from what was known before them, and score the forecasts."""

import argparse

from pyro_stgp.cli.options import add_quantiles, model_options, positive
from pyro_stgp.cli.study_options import add_study_options, runner_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scored = parser.add_mutually_exclusive_group(required=True)
    scored.add_argument(
        "--periods",
        "--weeks",
        dest="weeks",
        type=positive,
        metavar="N",
        help="score the last N weeks or months",
    )
    scored.add_argument(
        "--rounds",
        metavar="FILE",
        help="a table of rounds: each sees the data up to `origin`, as of any day `as_of`",
    )
    parser.add_argument(
        "--baselines",
        nargs="*",
        metavar="NAME",
        help="add perceptron, logistic, linear-svm, knn, rbf-svm, tree and lightgbm, "
        "or those named; last-week is always scored",
    )
    add_quantiles(parser)
    add_study_options(parser, nowcasts=True)


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube

    options, cube = model_options(args) | runner_options(args), open_cube(args.cube)

    from pyro_stgp.evaluation.backtests import backtest
    from pyro_stgp.evaluation.results import readable, save_backtest
    from pyro_stgp.evaluation.scores import score

    options["baselines"] = args.baselines is not None and (args.baselines or True)
    options |= {name: getattr(args, name) for name in ("rounds", "nowcast", "quantiles", "until")}
    result = backtest(cube, args.weeks, args.horizon, **options)
    save_backtest(result, args.output)
    table = score(result)
    shown = ("model", "horizon", "f1", "ap", "onset_ap", "brier", "mae", "wis", "cover95")
    print(readable(table.filter([*shown, "log_score"])))
    for name, what in (("cases", "case count"), ("hotspot", "hotspot label")):
        if name in result and (missing := int(result[name].isnull().sum())):
            print(f"Left out of the scores: {missing:,} location-{result.period}s with no {what}.")
    print(f"Wrote the forecasts and all of the scores to {args.output}.")

"""Write next week's alarms, a map and each place's forecast as one offline HTML page."""

import argparse

from pyro_stgp.cli.options import add_alarm, add_device, add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("cube")
    parser.add_argument(
        "--backtest", metavar="DIR", help="what `stgp backtest` wrote: adds how past alarms fared"
    )
    add_names(parser)
    add_alarm(parser)
    add_device(parser)
    add_output(parser, "REPORT.html", "the page")


def add_names(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--disease", metavar="NAME", help="for the report's heading")
    parser.add_argument("--unit", metavar="NAME", help="such as admissions (default: cases)")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.evaluation.results import open_backtest
    from pyro_stgp.forecaster import load
    from pyro_stgp.report.page import write_report

    model, cube = load(args.model, device=args.device), open_cube(args.cube)
    backtest = None if args.backtest is None else open_backtest(args.backtest)
    options = {name: getattr(args, name) for name in ("alarm", "disease", "unit")}
    write_report(model, cube, args.output, backtest=backtest, **options)
    print(f"Wrote {args.output}; open it in a browser.")

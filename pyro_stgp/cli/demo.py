"""Play four weeks of `stgp run` on a simulated disease with outbreaks and late reports."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="stgp-demo", metavar="DIR", help="(default: stgp-demo)"
    )


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.workflow.demo import run_demo

    report = run_demo(args.output)
    print(f"Done. Open the report in a browser: {report}")

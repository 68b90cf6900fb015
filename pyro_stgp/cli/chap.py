"""Train or predict as a model of CHAP, DHIS2's platform, which calls this through `MLproject`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(dest="step", metavar="STEP", required=True)
    train = steps.add_parser("train", help="fit a model to CHAP's table", allow_abbrev=False)
    train.add_argument("data", help="time_period, location, disease_cases and any covariates")
    train.add_argument("output", metavar="model")
    train.add_argument("--config", metavar="FILE.yaml", help="CHAP's, with prediction_length")
    predict = steps.add_parser("predict", help="draw forecasts", allow_abbrev=False)
    predict.add_argument("model")
    predict.add_argument("history", help="like the training data, up to the origin")
    predict.add_argument("future", help="the periods and locations to forecast")
    predict.add_argument("output", help="time_period, location, and sample_0 onward")
    for step in (train, predict):
        step.add_argument("--polygons", metavar="FILE", help="a map, read if the file exists")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.workflow import chap

    if args.step == "train":
        chap.train(args.data, args.output, args.polygons, args.config)
    else:
        chap.predict(args.model, args.history, args.future, args.output, args.polygons)
    print(f"Wrote {args.output}.")

"""Flags that several commands share."""

import argparse
from typing import Any

from pyro_stgp.config import LIMITS, Config, parse_option
from pyro_stgp.errors import StgpError


def add_output(
    parser: argparse.ArgumentParser, metavar: str, help: str, required: bool = True
) -> None:
    parser.add_argument("-o", "--output", required=required, metavar=metavar, help=help)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", choices=("auto", "cpu", "cuda"), default="auto")


def add_alarm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--alarm",
        metavar="POLICY",
        help="f1, location, recall:R, precision:P or top:K (default: the preset's)",
    )


def add_horizon(parser: argparse.ArgumentParser, nowcasts: bool = False) -> None:
    meaning = "1 to H weeks or months ahead (default: 1)" + "; 0 for nowcasts alone" * nowcasts
    kind = whole if nowcasts else positive
    parser.add_argument("--horizon", type=kind, default=1, metavar="H", help=meaning)
    if nowcasts:
        meaning = "add the final counts of the last N periods, as horizons 0, -1 and so on"
        parser.add_argument("--nowcast", type=whole, default=0, metavar="N", help=meaning)


def add_quantiles(
    parser: argparse.ArgumentParser, default: int | None = 7, told: str = "7"
) -> None:
    meaning = f"how many levels (default: {told})"
    parser.add_argument("--quantiles", type=int, choices=(7, 23), default=default, help=meaning)


def add_history(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument(
        "--history", action="append", metavar="CUBE", help=f"{meaning}; may be repeated"
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", choices=("default", "paper"), default="default")
    parser.add_argument("--seed", type=int, metavar="N")
    add_alarm(parser)
    add_history(parser, "a related series to learn from too")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="OPTION=VALUE",
        help="change an option of the preset, such as delta=0.1; may be repeated",
    )
    add_device(parser)


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """What `add_model_options` gathered, as keyword arguments of `fit`."""
    options = {}
    for setting in args.set:
        name, equals, value = setting.partition("=")
        if not equals or name == "preset":
            raise StgpError(f"--set {setting}: give an option and its value, such as delta=0.1")
        options[name] = parse_option(name, value)
    options |= {k: v for k, v in (("seed", args.seed), ("alarm", args.alarm)) if v is not None}
    Config.of(args.preset, **options)  # refuse a mistake before any data are loaded
    if args.history:
        options["history"] = args.history
    return {"preset": args.preset, "device": args.device, **options}


def check_weeks_asked(args: argparse.Namespace) -> None:
    """For every command, before it loads anything."""
    for flag in ("horizon", "nowcast"):
        if (weeks := getattr(args, flag, None) or 0) > LIMITS["horizons"]:
            raise StgpError(f"--{flag} {weeks}: is too long; give at most {LIMITS['horizons']}")


def whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)

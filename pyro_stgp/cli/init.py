"""Write a commented job file for `stgp run`, from the flags of `stgp prepare`."""

import argparse
import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyro_stgp.cli import prepare
from pyro_stgp.cli.options import add_model_options, model_options, positive
from pyro_stgp.cli.report import add_names
from pyro_stgp.errors import StgpError

log = logging.getLogger(__name__)
_NOT_FOR_A_JOB = ("append", "as_of")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    prepare.add_arguments(parser)
    flags = {action.dest: action for action in parser._actions}
    for name in _NOT_FOR_A_JOB:
        flags[name].help = argparse.SUPPRESS
    flags["regions"].required, flags["regions"].help = True, "coordinates or a map"
    output = flags["output"]
    output.required, output.default = False, "job.toml"
    output.metavar, output.help = "FILE.toml", "(default: job.toml)"
    parser.set_defaults(reading=tuple(name for name in flags if name not in ("help", "output")))

    add_names(parser)
    parser.add_argument("--horizon", type=positive, metavar="H", help="weeks ahead (default: 4)")
    add_model_options(parser)
    add = parser.add_argument_group("for a hub").add_argument
    add("--hub", metavar="tasks.json", help="write a submission each week")
    add("--target", metavar="NAME", help="one of the hub's targets")
    add("--model-id", default="team-stgp", metavar="TEAM-MODEL", help="(default: team-stgp)")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.hotspots import endemic_advice, rule_of
    from pyro_stgp.export.hub_tasks import Hub
    from pyro_stgp.ingest.preparation import prepare
    from pyro_stgp.workflow.job_file import JobFile
    from pyro_stgp.workflow.job_text import write_job

    if args.append or args.as_of:
        raise StgpError("--append and --as-of: `stgp run` does that each week; leave them out")
    if args.each:
        raise StgpError("--each: a job is for one disease; choose it with --where")
    if Path(args.output).exists():
        raise StgpError(f"{args.output}: is there already; edit it, or give another name with -o")
    if args.target and not args.hub:
        raise StgpError("--target: is one of a hub's; add --hub tasks.json")
    settings = _given(
        {key: getattr(args, key) for key in ("disease", "unit", "horizon", "history")}
    )
    settings["data"] = _given({name: getattr(args, name) for name in args.reading})
    if args.cumulative is False:
        settings["data"]["incident"] = True
    if args.added is False:
        settings["data"]["added"] = False
    usual = {"preset": "default", "device": "auto"}
    model = {k: v for k, v in model_options(args).items() if k != "history" and usual.get(k) != v}
    settings |= _given({"alarm": model.pop("alarm", None)}) | {"model": model}
    if args.hub:
        Hub.read(args.hub).of_target(args.target)
        settings["hub"] = {"tasks": args.hub, "target": args.target, "model": args.model_id}
    write_job(args.output, settings)
    job = JobFile.read(args.output)
    for key, path in job.files():
        if not path.is_file():  # no error, since the first download may be still to come
            log.warning("Warning: there is no %s yet; add it, or change %s in the job.", path, key)
    with suppress(StgpError):  # the first run tells of any fault in the files
        cube = prepare(**job.reading())
        if advice := endemic_advice(cube["cases"].values, rule_of(cube)):
            print(advice)
    print(f"Wrote {args.output}. Now, and each week: stgp run {shlex.quote(args.output)}")


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}

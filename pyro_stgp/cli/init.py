"""Write a commented job file for `stgp run`, from the flags of `stgp prepare`."""

import argparse
import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyro_stgp.cli import prepare
from pyro_stgp.cli.options import add_model_options, model_options, positive
from pyro_stgp.cli.report import add_names
from pyro_stgp.errors import StgpError

if TYPE_CHECKING:
    from pyro_stgp.workflow.job_file import JobFile

log = logging.getLogger(__name__)
_NOT_FOR_A_JOB = ("append", "as_of")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    prepare.add_arguments(parser)
    flags = {action.dest: action for action in parser._actions}
    for name in _NOT_FOR_A_JOB:
        flags[name].help = argparse.SUPPRESS
    flags["cases"].required, flags["regions"].help = False, "coordinates or a map"
    flags["each"].help = "a series for each disease or age group in this column"
    output = flags["output"]
    output.required, output.default = False, "job.toml"
    output.metavar, output.help = "FILE.toml", "(default: job.toml)"
    parser.set_defaults(reading=tuple(name for name in flags if name not in ("help", "output")))

    add_names(parser)
    parser.add_argument("--horizon", type=positive, metavar="H", help="periods ahead (default: 4)")
    add_model_options(parser)
    add = parser.add_argument_group("for a hub").add_argument
    meaning = "write a submission in each run; in a folder of `stgp fetch`, it needs no --cases"
    add("--hub", metavar="tasks.json", help=meaning)
    add("--target", action="append", metavar="NAME", help="one of the hub's; may be repeated")
    add("--model-id", default="team-stgp", metavar="TEAM-MODEL", help="(default: team-stgp)")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.export.hub_metadata import write_metadata
    from pyro_stgp.workflow.job_file import JobFile
    from pyro_stgp.workflow.job_text import write_job
    from pyro_stgp.workflow.submitting import hub_of

    if args.append or args.as_of:
        raise StgpError("--append and --as-of: `stgp run` does that each time; leave them out")
    if Path(args.output).exists():
        raise StgpError(f"{args.output}: is there already; edit it, or give another name with -o")
    if args.target and not args.hub:
        raise StgpError("--target: is one of a hub's; add --hub tasks.json")
    settings = _settings(args)
    parts = JobFile.of(Path(args.output).name, settings).parts()  # with paths from here
    for part in parts:
        hub_of(part)
    period = _look_at(parts[0])
    write_job(args.output, settings, period)
    files = (file for part in JobFile.read(args.output).parts() for file in part.files())
    for key, path in dict.fromkeys(files):
        if not path.is_file():  # no error, since the first download may be still to come
            log.warning("Warning: there is no %s yet; add it, or change %s in the job.", path, key)
    if args.hub:
        inputs = [part.at(x).name for part in parts for x in (part.data["cases"], *part.history)]
        if draft := write_metadata(args.hub, args.model_id, inputs, Path(args.output).parent):
            print(f"Wrote {draft}, for the hub's model-metadata folder. Fill in each TODO.")
    print(f"Wrote {args.output}. Now, and each {period}: stgp run {shlex.quote(args.output)}")


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    from pyro_stgp.export.hub_tasks import Hub
    from pyro_stgp.workflow.recipes import with_fetched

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
        hub, targets = Hub.read(args.hub), args.target or []
        for target in targets or [None] * bool(args.cases and not args.each):
            hub.of_target(target)
        target = _given({"target": targets[0] if len(targets) == 1 else targets})
        settings["hub"] = {"tasks": args.hub, **target, "model": args.model_id}
        settings = with_fetched(settings, hub)
    if "series" not in settings and not (args.cases and args.regions):
        raise StgpError("give --cases and --regions, or the --hub in a folder of `stgp fetch`")
    return settings


def _look_at(job: "JobFile") -> str:
    """The data's period, if they are there yet. The first run tells of any fault in them."""
    from pyro_stgp.cube.calendar import calendar_of
    from pyro_stgp.cube.hotspots import endemic_advice, rule_of
    from pyro_stgp.ingest.preparation import prepare
    from pyro_stgp.workflow.diseases import prepare_each

    with suppress(StgpError):
        options = job.reading()
        if "each" in job.data:
            results = prepare_each(options.pop("cases"), job.data["each"], "cube", options)
            cube = next(results).result
            if isinstance(cube, StgpError):
                raise cube
        else:
            cube = prepare(**options)
        if advice := endemic_advice(cube["cases"].values, rule_of(cube)):
            print(advice)
        return calendar_of(cube).period
    return job.data.get("period", "week")


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}

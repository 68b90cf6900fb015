"""Run every check, and say in plain words what is wrong."""

import textwrap
from typing import Any

import xarray as xr

from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube, holds_rates
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.diagnostics import adapter, loo
from pyro_stgp.diagnostics.calibration import check_coverage, check_reliability
from pyro_stgp.diagnostics.convergence import check_elbo
from pyro_stgp.diagnostics.delays import check_delays
from pyro_stgp.diagnostics.finding import Basis, Finding
from pyro_stgp.diagnostics.groups import DRAWS, add_predictions, groups
from pyro_stgp.diagnostics.predictive import check_cases, check_hotspots, check_totals
from pyro_stgp.diagnostics.programs import program_of
from pyro_stgp.diagnostics.replicates import replicate
from pyro_stgp.diagnostics.spatial import check_spatial
from pyro_stgp.diagnostics.subset import Locations, Weeks
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.inference.fitting import most_passes
from pyro_stgp.progress import doing
from pyro_stgp.storage import PathLike, source_of, store

_CAVEAT = (
    "In-sample checks use the counts that the model learned from, and leave-one-out checks hide a "
    "row from the latent field only. They can show that a model is wrong, but not that it "
    "forecasts well: `stgp backtest` measures that."
)


class Diagnosis:
    """What `diagnose` found. Print it to read it."""

    def __init__(self, heading: str, findings: list[Finding], tree: xr.DataTree) -> None:
        self.findings = {finding.check: finding for finding in findings}
        self._heading, self._tree = heading, tree
        table = {
            column: ("check", [getattr(finding, column) for finding in findings])
            for column in ("basis", "status", "message", "advice")
        }
        parts = [xr.Dataset(table, {"check": list(self.findings)})]
        parts += [finding.evidence for finding in findings]
        tree["checks"] = xr.merge(parts, compat="no_conflicts", join="exact")

    @property
    def problems(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, finding in self.findings.items() if finding.status == "problem"]

    @property
    def data(self) -> Any:
        """What `to_arviz` gives, and a group `checks` with the findings and their curves."""
        return adapter.container(self._tree)

    def save(self, path: PathLike) -> None:
        """Write netCDF that `arviz.from_netcdf` opens.

        Parameters
        ----------
        path : path
            The file.

        Examples
        --------
        >>> cube = stgp.simulate(12, 10)
        >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
        >>> stgp.diagnose(model, cube, draws=100).save("diagnostics.nc")
        """
        # Only the counts: random floats hardly shrink.
        encoding = {
            node.path: {k: {"zlib": True} for k, v in node.data_vars.items() if v.dtype.kind == "i"}
            for node in self._tree.children.values()
        }
        store(self._tree, path, encoding)

    def __repr__(self) -> str:
        lines = [_wrap(self._heading), ""]
        lines += map(_described, self.findings.values())
        return "\n".join([*lines, "", _verdict(self), _wrap(_CAVEAT)])


def in_brief(diagnosis: Diagnosis, horizon: int, shown: Diagnosis) -> str:
    """A further horizon's verdict, with the problems that `shown` has not told already."""
    pairs = ((diagnosis.findings[name], shown.findings[name]) for name in diagnosis.problems)
    fresh = [_described(new) for new, old in pairs if not _is_same(new, old)]
    return "\n".join([f"Horizon {horizon}. {_verdict(diagnosis)}", *fresh])


def _is_same(new: Finding, old: Finding) -> bool:
    """One fit has one ELBO, whichever horizon is asked about."""
    same_fit = (
        new.check == "elbo" and new.status == old.status and new.evidence.equals(old.evidence)
    )
    return same_fit or new.message == old.message


def _described(finding: Finding) -> str:
    status = "PROBLEM" if finding.status == "problem" else finding.status
    texts = [finding.message] + [f"What to do: {finding.advice}"] * bool(finding.advice)
    lines = [_wrap(text, " " * 9) for text in texts]
    return "\n".join([f"{status:<8} {finding.check} ({finding.basis})", *lines])


def _verdict(diagnosis: Diagnosis) -> str:
    ran = sum(finding.status != "skipped" for finding in diagnosis.findings.values())
    if problems := diagnosis.problems:
        return f"{len(problems)} of {ran} checks found a problem: {', '.join(problems)}."
    return f"None of {ran} checks found a problem."


@doing("diagnosing")
def diagnose(
    model: Forecaster,
    cube: xr.Dataset,
    horizon: int = 1,
    *,
    weeks: Weeks = None,
    locations: Locations = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Diagnosis:
    """Check one horizon of a model against the weeks that it learned from.

    Parameters
    ----------
    model : Forecaster
        From `fit` or `load`.
    cube : xarray.Dataset
        The cube that it was fitted to. If that has vintages, their delays are checked too.
    horizon : int
        The one to check.
    weeks, locations, draws, seed
        As in `to_arviz`. They choose the rows of the ArviZ data and of the checks `loo` and
        `pit`; the other checks use every row.

    Returns
    -------
    Diagnosis
        Print it to read it. It has `findings` by name, `problems`, ArviZ's `data`, and `save`.

    Examples
    --------
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> stgp.diagnose(model, cube, draws=100).findings["coverage"].basis
    'in-sample'
    """
    program, config = program_of(model, cube, horizon), model.config
    period = calendar_of(cube).period
    tree = groups(program, horizon, weeks, locations, draws, seed)
    if "cases" not in tree["observed_data"]:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no case counts in the chosen {period}s and "
            "locations; choose others, or more"
        )
    add_predictions(tree, model, cube, everywhere=locations is None)
    observed, weights = tree["observed_data"].to_dataset(), {"cases": config.delta, "hotspot": 1.0}
    left_out = {
        str(name): loo.leave_out(values.values[0].T, weights[str(name)])
        for name, values in tree["log_likelihood"].data_vars.items()
    }
    drawn = tree["posterior_predictive"].to_dataset()["cases"].values[0].T
    pit = loo.weighted_pit(observed["cases"].values, drawn, left_out["cases"].log_weights, seed)
    basis: Basis = "leave-one-out" if config.latent_field else "in-sample"
    fitted = replicate(program, seed)
    observations = sum(weights[name] * int(fitted[name].count()) for name in program.outcomes)
    findings = [
        check_elbo(model.elbo(horizon), observations, most_passes(config, warm=False)),
        check_cases(fitted, config),
        check_hotspots(fitted, config),
        loo.check_loo(left_out, observed, basis),
        loo.check_pit(pit, basis, config),
        check_coverage(fitted, config),
        check_reliability(fitted, config),
        check_spatial(fitted, config),
        check_totals(fitted, config, horizon),
    ]
    if len(vintage_dates(cube)):
        findings.append(check_delays(model, check_cube(cube), horizon))
    time, kept = fitted.get_index("time"), tree["posterior"].sizes
    heading = (
        f"{config.model_name}, horizon {horizon}: {fitted.sizes['location']:,} locations in the "
        f"{len(time)} {period}s from {time[0]:%F} to {time[-1]:%F}. The ArviZ data, loo and pit "
        f"use {kept['location']:,} locations, {kept['time']} {period}s and {draws:,} draws."
    )
    if cube.get_index("time")[-1] > model.until:
        heading += f" Later {period}s are not checked, as the model has not learned them."
    if holds_rates(cube):
        heading += " `cases` here are the cube's rates in the model's own unit, a multiple of them."
    if not config.delta:
        heading += f" {UNTRAINED_CASES}"
    return Diagnosis(heading, findings, tree)


def _wrap(text: str, indent: str = "") -> str:
    lines = textwrap.wrap(text, 100 - len(indent), break_on_hyphens=False)
    return "\n".join(indent + line for line in lines)

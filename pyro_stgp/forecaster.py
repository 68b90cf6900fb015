"""Fit, update, forecast, save and load: xarray in, xarray out."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from numpy.typing import ArrayLike

from pyro_stgp.alarm_policy import Policy, parse_policy
from pyro_stgp.config import Config
from pyro_stgp.cube import contract as cubes
from pyro_stgp.cube.contract import WEEK, DateLike
from pyro_stgp.cube.inspection import FEW_HOTSPOTS
from pyro_stgp.errors import StgpError
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.series import counts
from pyro_stgp.inference.checkpoint import Checkpoint
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.model_file import Fit, read_model, write_model
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.training import Trainer
from pyro_stgp.model.distributions import Field
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction import alarms, marginals
from pyro_stgp.prediction.drivers import DRIVERS, drivers
from pyro_stgp.prediction.forecasts import DESCRIPTIONS, LEVELS
from pyro_stgp.prediction.geometry import kernel_geometry
from pyro_stgp.prediction.joint import joint_draws
from pyro_stgp.storage import PathLike, source_of, stamp

log = logging.getLogger(__name__)
FEWEST_TARGET_WEEKS = 3


def fit(
    cube: xr.Dataset,
    preset: str = "default",
    *,
    until: DateLike | None = None,
    device: str = "auto",
    progress: bool = True,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> "Forecaster":
    """Fit a preset, with any of its `options` changed, to the weeks up to `until`.

    A fit that is given a `checkpoint` file saves its state there now and then, and resumes from it.
    """
    config, where = Config.of(preset, **options), pick_device(device)
    cube = cubes.until(cubes.check_cube(cube), until)
    _check_training_data(cube, config)
    frame = Frame.of(cube, config)
    inputs = Inputs(cube, frame, config, where)
    saved = Checkpoint(checkpoint, cube, config) if checkpoint else None
    result = Fit(config, frame, cube["time"].values[-1], {}, {})
    for horizon in config.horizons:
        panel = inputs.observed(horizon)
        with seeded(where, config.seed, horizon):
            stgp = STGP.untrained(config, panel, inputs.weeks)
        trainer = Trainer(stgp, panel)
        if saved and horizon in saved.states:
            trainer.restore(saved.states[horizon])
        label = f"horizon {horizon}" if progress else None
        trainer.run(label, partial(saved.keep, horizon) if saved else None)
        result.models[horizon], result.elbo[horizon] = stgp, trainer.elbo
    if saved:
        saved.path.unlink(missing_ok=True)
    return Forecaster(result, (cubes.fingerprint(cube), inputs))


def load(path: PathLike, *, device: str = "auto") -> "Forecaster":
    return Forecaster(read_model(path, pick_device(device)))


def pick_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise StgpError(f"device {name!r} is unknown; give auto, cpu or cuda")
    if name == "cuda" and not torch.cuda.is_available():
        raise StgpError("torch finds no CUDA device; use --device cpu, or install its CUDA build")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


class Forecaster:
    """A fitted model for each horizon. Get one from `fit` or `load`."""

    def __init__(self, fitted: Fit, latest: tuple[str, Inputs] | None = None) -> None:
        self._fit, self._latest = fitted, latest

    def __repr__(self) -> str:
        size, horizons = len(self._fit.frame.locations), list(self.config.horizons)
        name = self.config.model_name
        return f"<Forecaster {name}: {size} locations until {self.until:%F}, horizons {horizons}>"

    @property
    def config(self) -> Config:
        return self._fit.config

    @property
    def until(self) -> pd.Timestamp:
        """The last week that the model has learned from."""
        return pd.Timestamp(self._fit.until)

    @property
    def locations(self) -> np.ndarray:
        """The location ids, in the order of the panels that `program` gives."""
        return self._fit.frame.locations.copy()

    def elbo(self, horizon: int = 1) -> np.ndarray:
        """The ELBO in each pass of the latest fit or update of one horizon."""
        self._model(horizon)
        return np.array(self._fit.elbo[horizon])

    def save(self, path: PathLike) -> None:
        write_model(self._fit, path)

    def update(self, cube: xr.Dataset, *, progress: bool = True) -> "Forecaster":
        """A new model that has also learned the cube's new weeks and revisions, in a short run."""
        cube, inputs = self._read(cube)
        if inputs.first_week > 0:
            raise StgpError(
                f"{source_of(cube, 'cube')}: starts after the model's first week, "
                f"{_day(self._fit.frame.start)}; update with the whole history, or fit a new model"
            )
        result = self._fit._replace(until=cube["time"].values[-1], models={}, elbo={})
        for horizon, old in self._fit.models.items():
            stgp = old.covering(inputs.first_week + inputs.weeks, stretch=True)
            panel = inputs.observed(horizon)
            if stgp.network:
                stgp.network.admit(panel)
            trainer = Trainer(stgp, panel, warm=True)
            trainer.run(f"horizon {horizon}" if progress else None)
            result.models[horizon], result.elbo[horizon] = stgp, trainer.elbo
        return Forecaster(result, self._latest)

    def forecast(
        self,
        cube: xr.Dataset,
        horizon: int | Sequence[int] = 1,
        *,
        quantiles: Sequence[float] = LEVELS,
        alarm: str | None = None,
        samples: int = 0,
        observed: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Forecast 1 to `horizon` weeks (or a list of them) after the cube's last week.

        `alarm` overrides the model's policy. `samples` adds draws that are joint over locations.
        Given the `observed` cases on (time, location), it adds their log probability.
        """
        horizons = list(range(1, horizon + 1)) if isinstance(horizon, int | np.integer) else horizon
        for h in horizons or [0]:
            self._model(h)
        levels, policy = _levels(quantiles), parse_policy(alarm or self.config.alarm)
        if samples < 0:
            raise StgpError(f"samples is {samples}; give 0 or more")
        cube, inputs = self._read(cube)
        origin = cube["time"].values[-1]
        if origin > self._fit.until:
            log.info(
                "The model has learned up to %s; `stgp update` adds later weeks.",
                _day(self._fit.until),
            )
        targets = origin + WEEK * np.array(horizons)
        if observed is not None:
            observed = observed.reindex(time=targets, location=cube["location"].values)
        weeks = []
        for h, target in zip(horizons, targets, strict=True):
            outcome = None if observed is None else observed.sel(time=target).values
            week = self._week(inputs, h, levels, samples, outcome)
            if "hotspot_probability" in week:
                raised = self._alarms(inputs, h, week["hotspot_probability"].values, policy)
                week["alarm"] = "location", raised.astype(np.int8)
            weeks.append(week)
        forecast = xr.concat(weeks, pd.Index(horizons, name="horizon"))
        if "alarm" in forecast:
            forecast["was_hotspot"] = "location", counts(cube, "hotspot")[-1].astype(np.int8)
        for name in forecast.data_vars:
            forecast[name].attrs["long_name"] = DESCRIPTIONS[str(name)]
        labels = {
            k: cube[k].variable for k in ("location", "name", "group", "lon", "lat") if k in cube
        }
        forecast = forecast.assign_coords(
            {**labels, "origin": origin, "target_end_date": ("horizon", targets)}
        )
        forecast.attrs = {
            "model": self.config.model_name,
            "alarm_policy": alarm or self.config.alarm,
        }
        return stamp(forecast, "forecast")

    def latent(
        self, time: ArrayLike, lon: ArrayLike, lat: ArrayLike, horizon: int = 1
    ) -> xr.Dataset:
        """The posterior `mean` and `sd` of the field f at any dates, by any points."""
        stgp, frame = self._model(horizon), self._fit.frame
        if not self.config.latent_field:
            raise StgpError("this model was fitted with latent_field=false; fit one with it")
        dates = pd.to_datetime(np.atleast_1d(time)).to_numpy()
        lon, lat = np.broadcast_arrays(np.atleast_1d(lon), np.atleast_1d(lat))
        if lon.ndim > 1 or not (np.isfinite(lon) & (abs(lat) <= 90)).all():
            raise StgpError("lon and lat must be lists of degrees, with lat from -90 to 90")
        q, tensor = stgp.posterior(), stgp.loading.new_tensor
        weeks, places = tensor((dates - frame.start) / WEEK), tensor(frame.plane.project(lon, lat))
        with torch.no_grad():
            f = Field(stgp.kernel, stgp.inducing, q.loc, weeks, places).marginal(q.moments)
        return xr.Dataset(
            {
                k: (("time", "point"), v.cpu().numpy())
                for k, v in (("mean", f.loc), ("sd", f.scale))
            },
            {"time": dates, "lon": ("point", lon), "lat": ("point", lat)},
        )

    def kernel(
        self, cube: xr.Dataset, around: str | Sequence[str] = (), horizon: int = 1
    ) -> xr.Dataset:
        """The spatial kernel at the cube's locations, and its correlation with the ids `around`."""
        kernel = self._model(horizon).kernel
        if not self.config.latent_field:
            raise StgpError("with latent_field=false no kernel is learned; fit a model with it")
        return kernel_geometry(kernel, self._fit.frame.plane, cubes.check_cube(cube), around)

    def program(self, cube: xr.Dataset, horizon: int = 1) -> tuple[STGP, Panel]:
        """One horizon's Pyro module, and the training weeks as the argument of its `model`."""
        stgp = self._model(horizon)
        _, inputs = self._read(cube, cut=True)
        return stgp, inputs.observed(horizon)

    def _model(self, horizon: int) -> STGP:
        if horizon not in self._fit.models:
            raise StgpError(
                f"the model has no horizon {horizon}; ask for one of "
                f"{list(self.config.horizons)}, or fit it with a longer --horizon"
            )
        return self._fit.models[horizon]

    def _read(self, cube: xr.Dataset, cut: bool = False) -> tuple[xr.Dataset, Inputs]:
        cube = self._fit.frame.align(cubes.check_cube(cube), self._fit.until)
        cube = cubes.until(cube, self._fit.until if cut else None)
        key, latest = cubes.fingerprint(cube), self._latest
        if not latest or latest[0] != key:  # a forecast usually follows a fit to the same cube
            device = next(iter(self._fit.models.values())).loading.device
            self._latest = latest = key, Inputs(cube, self._fit.frame, self.config, device)
        return cube, latest[1]

    def _week(
        self,
        inputs: Inputs,
        horizon: int,
        levels: list[float],
        samples: int,
        outcome: np.ndarray | None,
    ) -> xr.Dataset:
        panel, target = inputs.ahead(horizon), inputs.first_week + inputs.weeks - 1 + horizon
        stgp = self._model(horizon).covering(target + 1)
        made: dict[str, tuple[Any, Any]] = {}
        with seeded(panel.places.device, self.config.seed, horizon, target), stgp.posterior.held():
            probability, mean = marginals.expected(stgp, panel)
            made["hotspot_probability"], made["mean"] = ((), probability), ((), mean)
            made["quantiles"] = ("quantile",), marginals.case_quantiles(stgp, panel, levels)
            made["drivers"] = ("driver",), drivers(stgp, panel)
            if samples:
                drawn = joint_draws(stgp, panel, samples, inputs.observed(horizon), inputs.groups)
                made["case_samples"] = ("sample",), drawn["cases"]
                made["hotspot_samples"] = ("sample",), drawn["hotspot"].to(torch.int8)
            if outcome is not None:
                seen = replace(panel, cases=mean.new_tensor(outcome.clip(min=0))[None])
                made["log_probability"] = (), marginals.case_log_probability(stgp, seen)
        week = xr.Dataset(
            {k: ((*dims, "location"), v[..., 0, :].cpu().numpy()) for k, (dims, v) in made.items()},
            {"quantile": levels, "driver": list(DRIVERS)},
        )
        if "hotspot" in self._fit.frame.feature_set.optional:
            return week
        unlearned = ["hotspot_probability", "hotspot_samples", "drivers", "driver"]
        return week.drop_vars(unlearned, errors="ignore")

    def _alarms(
        self, inputs: Inputs, horizon: int, probability: np.ndarray, policy: Policy
    ) -> np.ndarray:
        if policy.kind != "location":
            return alarms.ranked_alarms(probability, policy)
        stgp = self._model(horizon)
        past = inputs.observed(horizon, before=stgp.inducing.weeks)
        if past.hotspot is None or not len(past.weeks):
            raise StgpError("thresholds by location need the training weeks; give the whole cube")
        with stgp.posterior.held():
            fitted = marginals.expected(stgp, past)[0].cpu().numpy()
        return probability > alarms.location_thresholds(fitted, past.hotspot.cpu().numpy())


def _day(date: np.datetime64) -> str:
    return np.datetime_as_string(date, "D")


def _levels(quantiles: Sequence[float]) -> list[float]:
    levels = sorted({round(float(level), 10) for level in quantiles})
    if not levels or not all(0 < level < 1 for level in levels):
        raise StgpError(f"quantile levels are {levels}; give numbers between 0 and 1")
    return levels


def _check_training_data(cube: xr.Dataset, config: Config) -> None:
    name, weeks = source_of(cube, "cube"), cube.sizes["time"]
    unusable = config.memory - 1 + config.horizons[-1]
    if weeks < unusable + FEWEST_TARGET_WEEKS:
        raise StgpError(
            f"{name}: has {weeks} weeks to learn from, and horizon {config.horizons[-1]} needs "
            f"{unusable + FEWEST_TARGET_WEEKS}; give more weeks or a shorter --horizon"
        )
    if cube["cases"][unusable:].isnull().all():
        raise StgpError(f"{name}: has no case counts after its first {unusable} weeks; give more")
    if "hotspot" not in cube:
        if not config.delta:
            raise StgpError(
                f"{name}: has no hotspot labels, so delta=0 leaves nothing to fit; raise it"
            )
        log.warning("The cube has no hotspot labels, so only cases are forecast.")
    elif (found := int(cube["hotspot"][unusable:].sum())) < FEW_HOTSPOTS:
        log.warning(
            "Only %d hotspots to learn from: do not rely on the alarms. Cases are still forecast.",
            found,
        )

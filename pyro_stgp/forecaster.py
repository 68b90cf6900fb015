"""Fit, update, forecast, save and load: xarray in, xarray out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from numpy.typing import ArrayLike
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.config import Config
from pyro_stgp.cube import contract as cubes
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.errors import StgpError
from pyro_stgp.features.history import History
from pyro_stgp.inference.fitting import Fit, fit_models, pick_device, update_models
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.paper.forecasts import HorizonWeeks
from pyro_stgp.prediction.assembly import make_forecast
from pyro_stgp.prediction.forecasts import LEVELS, asked_horizons, quantile_levels
from pyro_stgp.prediction.geometry import field_at, kernel_geometry
from pyro_stgp.prediction.paths import Paths
from pyro_stgp.progress import doing
from pyro_stgp.storage import PathLike
from pyro_stgp.stored.model_file import kind_of, read_model, write_model


def fit(
    cube: xr.Dataset,
    preset: str = "default",
    *,
    until: DateLike | None = None,
    history: History = (),
    kernel: Kernel | None = None,
    device: str = "auto",
    progress: bool = True,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> "Forecaster":
    """Fit a model to a cube.

    Parameters
    ----------
    cube : xarray.Dataset
        From `prepare`, `open_cube` or `simulate`. Its vintages teach the reporting layer.
    preset : {"default", "paper"}
        The values that the options start from.
    until : date, optional
        The last week to learn from.
    history : cube, path or a list of them
        Related series, of any unit, places and years. Nothing after the cube's last week is used.
        The model keeps their weekly values, in its file too.
    kernel : pyro.contrib.gp.kernels.Kernel, optional
        Your own kernel for space, on rows of (x, y). The unit is the locations' typical distance
        from their centre. A copy is trained, and parameters with a prior end at their mode.
    device : {"auto", "cpu", "cuda"}
    progress : bool
        Whether to show progress: on a terminal, or else in the log.
    checkpoint : str or path, optional
        A file in which the fit saves its state now and then, and from which it resumes.
    **options
        Changes to the preset. The values in brackets are those of `default`.

        horizons : weeks or months ahead to learn (1, 2, 3, 4)
        seed : fixes every draw (0)
        alarm : "f1", "location", "recall:R", "precision:P" or "top:K" ("f1")
        hotspot_logit : "covariates" for g + f, or "field" for f alone ("covariates")
        case_likelihood : "negative-binomial" or "gaussian" ("negative-binomial")
        delta : the weight δ of the cases beside the hotspots (0.5)
        forecast_weight : the weight of the forecast term beside the ELBO (1.0)
        one_fit : whether one fit serves all horizons (True)
        prior : "simulated" to start from the shipped prior, or "none" ("simulated")
        mean : "shared" for one network, or "source" for the paper's weights ("shared")
        memory : past weeks that the mean sees (2)
        hidden : the widths of the network's layers (64, 64)
        daily_features : whether to use daily counts where the cube has them (True)
        latent_field : whether the model has f (True)
        temporal_kernel : "matern" or "gaussian" ("matern")
        spatial_kernel : "neural" or "stationary" ("neural")
        components, layers, width : the number and size of the focus networks (4, 3, 64)
        inducing : "grid" for the same sites in each week, or "free" ("grid")
        inducing_points : sites on the grid, or free points in all (64)
        kernel_terms : whether the kernel has national, group and short-range terms (True)
        nowcasting : whether late and unknown counts are completed (True)
        week_completeness, day_completeness : the reported shares of the newest weeks or days,
        newest first, in place of what vintages show (none)
        epochs, update_epochs : passes over the data in a fit, and in an update (25, 3)
        batch_size : location-weeks in a step (4096)
        learning_rate : of Adam (0.02)

    Returns
    -------
    Forecaster

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=10)
    >>> stgp.fit(cube, horizons=[1], epochs=1)
    <Forecaster stgp: 12 locations until 2021-03-13, horizons [1]>
    """
    config, where = Config.of(preset, **options), pick_device(device)
    cube = cubes.until(cubes.check_cube(cube), until)
    with doing("fitting", shown=progress):
        made = fit_models(kind_of(config), cube, config, where, kernel, history, checkpoint)
    return Forecaster(*made)


def load(path: PathLike, *, kernel: Kernel | None = None, device: str = "auto") -> "Forecaster":
    """Read a model that `Forecaster.save` or `stgp fit` wrote. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
        A model of this release or an earlier one.
    kernel : pyro.contrib.gp.kernels.Kernel, optional
        If the model was fitted with your own kernel, one that is built the same way. The file
        gives a copy of it the learned values.
    device : {"auto", "cpu", "cuda"}

    Returns
    -------
    Forecaster

    Examples
    --------
    >>> stgp.fit(stgp.simulate(locations=12, weeks=10), horizons=[1], epochs=1).save("model.nc")
    >>> stgp.load("model.nc").config.horizons
    (1,)
    """
    return Forecaster(read_model(path, pick_device(device), kernel))


class Forecaster:
    """A fitted model. Get one from `fit` or `load`.

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1)
    >>> model.until.date().isoformat(), len(model.locations), model.config.delta
    ('2021-03-13', 12, 0.5)
    """

    def __init__(self, fitted: Fit, latest: Inputs[Any] | None = None) -> None:
        self._fit = fitted
        # A forecast usually follows a fit to the same cube, which then need not be read again.
        self._latest = latest and (cubes.fingerprint(latest.source), latest)

    def __repr__(self) -> str:
        size, horizons = len(self._fit.frame.locations), list(self.config.horizons)
        name = self.config.model_name
        return f"<Forecaster {name}: {size} locations until {self.until:%F}, horizons {horizons}>"

    @property
    def config(self) -> Config:
        """The options that the model was fitted with."""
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
        """The ELBO in each pass of the field, in the latest fit or update.

        Parameters
        ----------
        horizon : int

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> stgp.fit(stgp.simulate(locations=12, weeks=10), horizons=[1], epochs=5).elbo().shape
        (2,)
        """
        return np.array(self._fit.elbo[self._fit.key(horizon)])

    def save(self, path: PathLike) -> None:
        """Write the model as one netCDF file of plain arrays, for `load`.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        None

        Examples
        --------
        >>> stgp.fit(stgp.simulate(locations=12, weeks=10), horizons=[1], epochs=1).save("model.nc")
        """
        write_model(self._fit, path)

    def update(
        self, cube: xr.Dataset, *, history: History | None = None, progress: bool = True
    ) -> "Forecaster":
        """Learn a cube's new weeks, revisions and locations in a short run.

        Parameters
        ----------
        cube : xarray.Dataset
            The whole history, as it now stands.
        history : cube, path or a list of them, optional
            Related series in place of those that the model has kept.
        progress : bool
            Whether to show progress: on a terminal, or else in the log.

        Returns
        -------
        Forecaster
            A new model. This one stays as it was.

        Examples
        --------
        >>> cube = stgp.simulate(locations=12, weeks=10)
        >>> model = stgp.fit(cube, until="2021-03-06", horizons=[1], epochs=1)
        >>> model.update(cube).until.date().isoformat()
        '2021-03-13'
        """
        cube = cubes.until(cubes.check_cube(cube), None)
        with doing("updating", shown=progress):
            return Forecaster(*update_models(self._fit, cube, history))

    def forecast(
        self,
        cube: xr.Dataset,
        horizon: int | Sequence[int] = 1,
        *,
        nowcast: int = 0,
        quantiles: int | Sequence[float] = LEVELS,
        alarm: str | None = None,
        samples: int = 0,
        observed: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Forecast the weeks after a cube's last whole one.

        Parameters
        ----------
        cube : xarray.Dataset
            The data as they stand. Days of an unfinished week sharpen horizon 1.
        horizon : int or list of int
            1 to so many weeks or months ahead, or those listed. With `nowcast` it may be 0.
        nowcast : int
            Add the final counts of the last so many weeks, as horizons 0, -1 and so on.
        quantiles : 7, 23 or list of float
            The usual levels, those of the forecast hubs, or your own.
        alarm : str, optional
            A policy in place of the model's.
        samples : int
            Add so many draws, which are paths: joint over weeks and locations.
        observed : xarray.DataArray, optional
            Cases on (time, location), whose log probability is added for weeks not yet begun.

        Returns
        -------
        xarray.Dataset
            `hotspot_probability`, `growth_probability`, `alarm`, `mean`, `quantiles` and `drivers`
            on (horizon, location), and `reported` if a week has begun. Warnings are in the
            attribute `warnings`.

        Examples
        --------
        >>> cube = stgp.simulate(locations=12, weeks=10)
        >>> cube["cases"][-1, 0] = float("nan")  # the first location is silent
        >>> forecast = stgp.fit(cube, horizons=[1], epochs=1).forecast(cube, nowcast=1)
        >>> forecast["quantiles"].sizes
        Frozen({'horizon': 2, 'quantile': 7, 'location': 12})
        """
        horizons, levels = asked_horizons(horizon, nowcast), quantile_levels(quantiles)
        for ahead in horizons[nowcast:]:
            self._fit.model(ahead)
        policy = alarm or self.config.alarm
        return make_forecast(
            self._weeks, self._fit, self._read(cube), horizons, levels, policy, samples, observed
        )

    def latent(
        self, time: ArrayLike, lon: ArrayLike, lat: ArrayLike, horizon: int = 1
    ) -> xr.Dataset:
        """The posterior of the field f.

        Parameters
        ----------
        time : dates
            Any, also between and after the model's weeks.
        lon, lat : array of float
            Any points, in degrees. Each takes the group of the nearest location.
        horizon : int

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` on (time, point).

        Examples
        --------
        >>> cube = stgp.simulate(locations=12, weeks=10)
        >>> model = stgp.fit(cube, horizons=[1], epochs=1)
        >>> model.latent(cube["time"], cube["lon"], cube["lat"])["sd"].shape
        (10, 12)
        """
        self._with_field(horizon)
        return field_at(self._fit, horizon, time, lon, lat)

    def kernel(
        self, cube: xr.Dataset, around: str | Sequence[str] = (), horizon: int = 1
    ) -> xr.Dataset:
        """The learned spatial kernel on the map.

        Parameters
        ----------
        cube : xarray.Dataset
            The locations at which to describe it.
        around : str or list of str
            Ids whose correlation with every location is wanted.
        horizon : int

        Returns
        -------
        xarray.Dataset
            `correlation` on (around, location). For the built-in kernel also each component's
            `weight`, focus points, half-axes in kilometres and `bearing`.

        Examples
        --------
        >>> cube = stgp.simulate(locations=12, weeks=10)
        >>> kernel = stgp.fit(cube, horizons=[1], epochs=1).kernel(cube, around="R01")
        >>> round(kernel["correlation"].sel(around="R01", location="R01").item(), 3)
        1.0
        """
        kernel = self._with_field(horizon).kernel
        return kernel_geometry(kernel, self._fit.frame, cubes.check_cube(cube), around)

    def program(
        self, cube: xr.Dataset, horizon: int = 1, *, ahead: bool = False
    ) -> tuple[Any, Any]:
        """The Pyro module, and the argument that its `model` and `guide` take.

        The module is this model's own: a step of SVI on it changes the forecasts. To keep them,
        step a `copy.deepcopy` of it.

        Parameters
        ----------
        cube : xarray.Dataset
            The cube that the model learned from, or with `ahead` the data as they stand.
        horizon : int
            The one that the panel's `unobserved()` keeps, or whose fit is wanted.
        ahead : bool
            Give the panel of the weeks to forecast. `Predictive` then draws the issued paths, as
            `cases` and `hotspot` on [sample, horizon, location]. Rates are in the model's unit.

        Returns
        -------
        STGP, Panel

        Examples
        --------
        >>> import pyro
        >>> cube = stgp.simulate(locations=12, weeks=10)
        >>> program, panel = stgp.fit(cube, horizons=[1], epochs=1).program(cube)
        >>> pyro.poutine.trace(program.model).get_trace(panel).nodes["f"]["value"].shape
        torch.Size([8, 12])
        """
        stgp = self._fit.model(horizon)
        with torch.no_grad():
            if ahead:
                return self._weeks(self._fit, self._read(cube), [], 0).program(horizon)
            return stgp, self._fit.program(self._read(cube, cut=True), horizon)

    @property
    def _weeks(self) -> Any:
        return Paths if self.config.one_fit else HorizonWeeks

    def _with_field(self, horizon: int) -> Any:
        if not self.config.latent_field:
            raise StgpError("with latent_field=false there is no f or kernel; fit a model with it")
        return self._fit.model(horizon)

    def _read(self, cube: xr.Dataset, cut: bool = False) -> Inputs[Any]:
        fit = self._fit
        cube = fit.frame.align(cubes.check_cube(cube), fit.until)
        cube = cubes.until(cube, fit.until if cut and cube["time"][-1] > fit.until else None)
        if (key := cubes.fingerprint(cube)) != (self._latest or [None])[0]:
            self._latest = key, fit.read(cube, fit.shortest.reporting)
        assert self._latest
        return self._latest[1]

"""A job: one model, walked through its rounds in order. Jobs are independent."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.days import show
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.evaluation.baselines import CHAIN_LADDER, LAST_WEEK, Week, last_week, refitted
from pyro_stgp.evaluation.chain_ladder import chain_ladder
from pyro_stgp.evaluation.rounds import Round
from pyro_stgp.features.history import unpacked
from pyro_stgp.forecaster import fit
from pyro_stgp.prediction.forecasts import LEVELS
from pyro_stgp.progress import doing, each

FORECASTS = ("hotspot_probability", "alarm", "mean", "quantiles", "log_probability")


@dataclass(frozen=True)
class Job:
    """With the cube, this is all that a job's forecasts depend on."""

    config: Config  # with the horizons to fit
    rounds: tuple[Round, ...]
    baseline: str | None = None  # runs in place of our model, on the features of `config`
    levels: tuple[float, ...] = LEVELS  # with none, LightGBM forecasts hotspots only

    @property
    def horizons(self) -> list[int]:
        return sorted({horizon for round_ in self.rounds for horizon in round_.horizons})

    def run(self, cube: xr.Dataset, device: str = "auto") -> xr.Dataset:
        """The forecasts on (task, location), and the processor time that they took.

        A task is a horizon and a target week.
        """
        started = time.process_time()
        cube, history = unpacked(cube)
        walk = self._baseline(cube) if self.baseline else self._updated(cube, history, device)
        low, high = self.horizons[0], self.horizons[-1]
        label = f"{self.baseline or self.config.model_name}, horizon {low}"
        label += f" to {high}" * (high > low)
        with doing(f"{label}, round", len(self.rounds)) as rounds:
            walked = list(each(walk, rounds))
        shift = calendar_of(cube).shift
        horizons, targets, weeks = zip(
            *(
                (horizon, shift(cube["time"].values[round_.origin], horizon), week)
                for round_, by_horizon in zip(self.rounds, walked, strict=True)
                for horizon, week in by_horizon.items()
            ),
            strict=True,
        )
        made = xr.Dataset(coords={"horizon": ("task", [*horizons]), "time": ("task", [*targets])})
        unknown = np.full(cube.sizes["location"], np.nan, np.float32)
        for name in dict.fromkeys(name for week in weeks for name in week):
            # Rounds before the first epidemic threshold forecast no hotspots.
            blank = np.zeros(len(unknown), np.int8) if name == "alarm" else unknown
            dims = ("task", "quantile", "location") if name == "quantiles" else ("task", "location")
            made[name] = dims, np.stack([week.get(name, blank) for week in weeks])
        if "quantiles" in made:
            made["quantile"] = list(self.levels)
        return made.assign_attrs(cpu_seconds=time.process_time() - started)

    def _updated(
        self, cube: xr.Dataset, history: list[xr.Dataset], device: str
    ) -> Iterator[dict[int, Week]]:
        model = None
        for round_ in self.rounds:
            known, horizons = round_.known(cube), round_.horizons
            related = [
                as_of(series, show(round_.as_of))
                if round_.as_of and len(vintage_dates(series))
                else series
                for series in history
            ]
            if model is None:
                model = fit(
                    known, history=related, device=device, progress=False, **vars(self.config)
                )
            else:
                model = model.update(known, history=related, progress=False)
            forecast = model.forecast(
                known,
                [horizon for horizon in horizons if horizon > 0],
                nowcast=max(1 - horizons[0], 0),
                quantiles=self.levels,
                observed=cube["cases"],
            )
            names = [name for name in FORECASTS if name in forecast]
            yield {h: {k: forecast[k].sel(horizon=h).values for k in names} for h in horizons}

    def _baseline(self, cube: xr.Dataset) -> Iterator[dict[int, Week]]:
        if self.rounds[0].as_of is None:  # the past never changes, so rounds share their work
            walks = {}
            for horizon in self.horizons:
                origins = [round_.origin for round_ in self.rounds if horizon in round_.horizons]
                walks[horizon] = self._weeks(cube, origins, horizon)
            for round_ in self.rounds:
                yield {h: next(walks[h]) for h in round_.horizons}
            return
        for round_ in self.rounds:
            known = round_.known(cube)
            if self.baseline == CHAIN_LADDER:
                yield chain_ladder(known, round_.horizons, self.levels)
            else:
                last = [known.sizes["time"] - 1]
                yield {h: next(self._weeks(known, last, h)) for h in round_.horizons}

    def _weeks(self, cube: xr.Dataset, origins: list[int], horizon: int) -> Iterator[Week]:
        assert self.baseline
        if self.baseline == LAST_WEEK:
            return last_week(cube, origins, horizon, self.levels)
        config = replace(self.config, horizons=(horizon,))
        return refitted(self.baseline, cube, origins, config, self.levels)

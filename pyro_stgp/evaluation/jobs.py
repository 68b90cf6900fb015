"""A job: one model at one horizon, walked through consecutive weeks. Jobs are independent."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from tqdm import tqdm

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import until
from pyro_stgp.evaluation.baselines import LAST_WEEK, Week, last_week, refitted
from pyro_stgp.forecaster import fit
from pyro_stgp.prediction.forecasts import LEVELS

FORECASTS = ("hotspot_probability", "alarm", "mean", "quantiles", "log_probability")


@dataclass(frozen=True)
class Job:
    """With the cube, this is all that a job's forecasts depend on."""

    config: Config  # with one horizon
    targets: range  # positions in the cube's weeks
    baseline: str | None = None  # runs in place of our model, on the features of `config`
    levels: tuple[float, ...] = LEVELS  # with none, LightGBM forecasts hotspots only

    @property
    def horizon(self) -> int:
        return self.config.horizons[0]

    @property
    def origins(self) -> range:
        return range(self.targets.start - self.horizon, self.targets.stop - self.horizon)

    def run(self, cube: xr.Dataset, device: str = "auto", progress: bool = False) -> xr.Dataset:
        """The forecasts on (time, location), and the processor time that they took."""
        started = time.process_time()
        walk: Iterable[Week]
        if self.baseline == LAST_WEEK:
            walk = last_week(cube, self.origins, self.horizon)
        elif self.baseline:
            walk = refitted(self.baseline, cube, self.origins, self.config, self.levels)
        else:
            walk = self._updated(cube, device)
        label = f"{self.baseline or self.config.model_name}, horizon {self.horizon}"
        hidden = None if progress else True  # None hides the bar only where there is no terminal
        weeks = list(tqdm(walk, label, len(self.targets), leave=False, disable=hidden, unit="week"))
        made = xr.Dataset(coords={"time": cube["time"].values[self.targets]})
        for name in weeks[0]:
            dims = ("time", "quantile", "location") if name == "quantiles" else ("time", "location")
            made[name] = dims, np.stack([week[name] for week in weeks])
        if "quantiles" in made:
            made["quantile"] = list(self.levels)
        return made.assign_attrs(cpu_seconds=time.process_time() - started)

    def _updated(self, cube: xr.Dataset, device: str) -> Iterator[Week]:
        model = None
        for origin, target in zip(self.origins, self.targets, strict=True):
            known = until(cube, cube["time"].values[origin])
            if model is None:
                model = fit(known, device=device, progress=False, **vars(self.config))
            else:
                model = model.update(known, progress=False)
            forecast = model.forecast(
                known, [self.horizon], quantiles=self.levels, observed=cube["cases"][[target]]
            )
            yield {name: forecast[name].values[0] for name in FORECASTS if name in forecast}

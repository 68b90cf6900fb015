"""A file from which an interrupted fit resumes to the same result."""

import hashlib
import logging
import time
from pathlib import Path

import xarray as xr

from pyro_stgp.cube.contract import fingerprint
from pyro_stgp.inference.tensors import State, from_variables, to_variables
from pyro_stgp.model.stgp import STGP
from pyro_stgp.model.user_kernel import UserKernel
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf

log = logging.getLogger(__name__)
SECONDS_BETWEEN_SAVES = 20.0


class Checkpoint:
    """The training state of each horizon, for one cube and one configuration."""

    def __init__(self, path: PathLike, cube: xr.Dataset, untrained: STGP) -> None:
        self.path, self._saved = Path(path), time.monotonic()
        config, kernel = untrained.config, untrained.kernel
        # A user's kernel is in no option, but its first values tell it from another.
        own = (
            (kernel.name, kernel.state_dict(), kernel.priors)
            if isinstance(kernel, UserKernel)
            else ""
        )
        job = f"{fingerprint(cube)}{config.to_json()}{own}"
        self._job = hashlib.sha256(job.encode()).hexdigest()
        self.states: dict[int, State] = {}
        if self.path.exists():
            stored = read_netcdf(self.path, "checkpoint")
            if stored.attrs.get("job") == self._job:
                log.info("Resuming from %s.", self.path)
                found = {h: from_variables(stored, f"h{h}.") for h in config.learned_horizons}
                self.states = {h: state for h, state in found.items() if state}
            else:
                log.info("%s is from other data or options; starting afresh.", self.path)

    def keep(self, horizon: int, state: State) -> None:
        self.states[horizon] = state
        if time.monotonic() - self._saved >= SECONDS_BETWEEN_SAVES:
            stored = xr.Dataset(attrs={"job": self._job})
            for h, kept in self.states.items():
                stored = stored.assign(to_variables(kept, f"h{h}."))
            write_netcdf(stored, self.path, "checkpoint")
            self._saved = time.monotonic()

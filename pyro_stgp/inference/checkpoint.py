"""A file from which an interrupted fit resumes to the same result."""

import hashlib
import logging
import time
from pathlib import Path

import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import fingerprint
from pyro_stgp.inference.tensors import State, from_variables, to_variables
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.user_kernel import UserKernel
from pyro_stgp.storage import FORMAT_VERSION, PathLike, read_netcdf, write_netcdf

log = logging.getLogger(__name__)
SECONDS_BETWEEN_SAVES = 20.0


class Checkpoint:
    """The training state of each stage, for one cube and one configuration."""

    def __init__(
        self, path: PathLike, cube: xr.Dataset, config: Config, kernel: SeparableKernel
    ) -> None:
        self.path, self._saved = Path(path), time.monotonic()
        # A user's kernel is in no option, but its first values tell it from another.
        own = (
            (kernel.name, kernel.state_dict(), kernel.priors)
            if isinstance(kernel, UserKernel)
            else ""
        )
        job = f"{fingerprint(cube)}{config.to_json()}{own}{FORMAT_VERSION}"
        self._job = hashlib.sha256(job.encode()).hexdigest()
        self.states: dict[str, State] = {}
        if self.path.exists():
            stored = read_netcdf(self.path, "checkpoint")
            if stored.attrs.get("job") == self._job:
                log.info("Resuming from %s.", self.path)
                stages = {str(name).partition(".")[0] for name in stored}
                self.states = {stage: from_variables(stored, f"{stage}.") for stage in stages}
            else:
                log.info("%s is from other data or options; starting afresh.", self.path)

    def keep(self, stage: str, state: State) -> None:
        self.states[stage] = state
        if time.monotonic() - self._saved >= SECONDS_BETWEEN_SAVES:
            stored = xr.Dataset(attrs={"job": self._job})
            for name, kept in self.states.items():
                stored = stored.assign(to_variables(kept, f"{name}."))
            write_netcdf(stored, self.path, "checkpoint")
            self._saved = time.monotonic()

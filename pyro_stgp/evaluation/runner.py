"""Run jobs here or on Dask, and keep each finished one so that a stopped study resumes."""

import hashlib
import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.contract import fingerprint
from pyro_stgp.errors import StgpError, require
from pyro_stgp.evaluation.cluster import CODE_DIGEST, on_cluster
from pyro_stgp.evaluation.jobs import Job
from pyro_stgp.features.history import packed
from pyro_stgp.progress import doing, each
from pyro_stgp.storage import PathLike, atomic, read_netcdf, write_netcdf

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Runner:
    """Where jobs run, and the folder in which finished ones are kept."""

    workers: int | None = None
    scheduler: str | None = None
    keep: PathLike | None = None
    device: str = "auto"
    progress: bool = True
    history: Sequence[xr.Dataset] = ()  # related series, which travel with the cube

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise StgpError("both workers and a scheduler are given; give one or the other")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise StgpError(f"workers is {self.workers!r}; give a whole number above 0")
        if self.scheduler is not None and not self.scheduler.strip():
            raise StgpError("the scheduler's address is empty; give one such as tcp://HOST:8786")
        if self.workers or self.scheduler:
            require("distributed", "dask")

    def run(self, cube: xr.Dataset, jobs: Iterable[Job]) -> dict[Job, xr.Dataset]:
        wanted, cube = list(dict.fromkeys(jobs)), packed(cube, self.history)
        paths = self._paths(cube, wanted)
        done = {job: kept for job, path in paths.items() if (kept := _kept(path)) is not None}
        if done:
            log.info("Reusing %d of %d fits from %s.", len(done), len(wanted), self.keep)
        left = [job for job in wanted if job not in done]
        with (
            _warning_once(),
            doing("backtest job", len(left), self.progress) as count,
            closing(self._finish(cube, left)) as finished,
        ):
            if any(not job.baseline and not job.config.delta for job in wanted):
                log.warning(UNTRAINED_CASES)  # a fit says so too, but not one that is reused
            for job, made in each(finished, count):
                if paths:
                    write_netcdf(made, paths[job], "job")
                done[job] = made
        return done

    def _finish(
        self, cube: xr.Dataset, jobs: list[Job]
    ) -> Generator[tuple[Job, xr.Dataset], None, None]:
        if jobs and (self.workers or self.scheduler):
            yield from on_cluster(cube, jobs, self.device, self.workers, self.scheduler)
        else:
            for job in jobs:
                yield job, job.run(cube, self.device)

    def _paths(self, cube: xr.Dataset, jobs: list[Job]) -> dict[Job, Path]:
        if self.keep is None:
            return {}
        # Written first, so that a folder that cannot be written is found before the long work.
        with atomic(Path(self.keep, "README.txt")) as note:
            note.write_text("Finished fits, from which a study resumes. Safe to delete.\n")
        study = fingerprint(cube) + CODE_DIGEST
        keys = {job: hashlib.sha256(f"{study}{job}".encode()).hexdigest() for job in jobs}
        return {job: Path(self.keep, f"{key[:24]}.nc") for job, key in keys.items()}


def _kept(path: Path) -> xr.Dataset | None:
    try:
        return read_netcdf(path, "job") if path.exists() else None
    except StgpError:
        log.warning("%s is damaged, so that fit is made again.", path)
        return None


@contextmanager
def _warning_once() -> Iterator[None]:
    """Every fit of a study has the same things to say about the cube."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("pyro_stgp.")]
    sources, said = [logging.getLogger(name) for name in names], set()

    def is_new(record: logging.LogRecord) -> bool:
        # By its wording, since the numbers in it change from one origin to the next.
        wording = record.getMessage() if record.msg == "%s" else record.msg
        new = wording not in said
        said.add(wording)
        return new

    for source in sources:  # a logger's filter does not see the records of those below it
        source.addFilter(is_new)
    try:
        yield
    finally:
        for source in sources:
            source.removeFilter(is_new)

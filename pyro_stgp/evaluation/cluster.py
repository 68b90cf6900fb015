"""Chains on a Dask cluster. Data travel over its connections, so workers need no shared disk."""

import hashlib
import logging
import pickle
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from pyro_stgp.errors import StgpError, require
from pyro_stgp.evaluation.chains import Chain

log = logging.getLogger(__name__)

# Pyro's handlers and torch's seed belong to a whole process, so its threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_FORECASTING_CODE = (
    "alarms.py",
    "forecaster.py",
    "model/*.py",
    "inference/*.py",
    "data/cube.py",
    "data/hotspots.py",
    "evaluation/baselines.py",
    "evaluation/chains.py",
)


@cache
def code_digest() -> str:
    """A digest of the source that makes forecasts, so that two versions' are never mixed."""
    package = Path(__file__).parents[1]
    files = [file for pattern in _FORECASTING_CODE for file in sorted(package.glob(pattern))]
    return hashlib.sha256("".join(f.read_text("utf-8") for f in files).encode()).hexdigest()


def on_cluster(
    cube: xr.Dataset, chains: list[Chain], device: str, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Chain, xr.Dataset]]:
    """Each chain with its forecasts, as they finish, from local `workers` or a `scheduler`'s."""
    dask = require("distributed", "dask")
    with _connected(min(workers or 0, len(chains)), scheduler) as client:
        # As a task the cube stays with the scheduler. Scattered data would die with their worker.
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "large graph"
            sent = client.submit(pickle.loads, pickle.dumps(cube), pure=False)
        code = code_digest() if scheduler else None
        jobs = {
            client.submit(partial(_run_chain, chain, device, code), sent, pure=False): chain
            for chain in chains
        }
        for job in dask.as_completed(jobs, loop=client.loop):
            try:
                made = job.result()
            except dask.KilledWorker as error:
                raise StgpError(
                    "one fit has killed several workers in turn, most likely by running out of "
                    "memory; give each worker more, and run the same command again"
                ) from error
            except (CancelledError, OSError) as error:
                raise StgpError(
                    f"{scheduler or 'the local cluster'}: the connection was lost or the work "
                    "cancelled; run the same command again"
                ) from error
            yield jobs[job], made


def _run_chain(chain: Chain, device: str, code: str | None, cube: xr.Dataset) -> xr.Dataset:
    if code not in (None, code_digest()):
        raise StgpError("a worker has another version of pyro-stgp; install the same on them all")
    with _ONE_AT_A_TIME:
        return chain.run(cube, device)


@contextmanager
def _connected(workers: int, scheduler: str | None) -> Iterator[Any]:
    dask = require("distributed", "dask")
    with ExitStack() as stack:
        place = scheduler or stack.enter_context(
            dask.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # an equal share of memory is too little for the largest fit
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(dask.Client(place, set_as_default=False))
        except (OSError, ValueError) as error:
            raise StgpError(
                f"{scheduler}: no Dask scheduler answers there; check the address, such as "
                "tcp://HOST:8786, or use --workers for this machine"
            ) from error
        if not client.nthreads():
            log.warning("%s has no workers yet; waiting for one.", scheduler)
        yield client

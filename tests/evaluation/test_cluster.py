"""A real scheduler and worker processes, all started here on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import time
import types

import dask
import psutil
import pytest
import torch
import xarray as xr
from distributed import LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.evaluation import cluster

QUICK = {"epochs": 1, "update_epochs": 1, "inducing_points": 4, "layers": 1, "components": 1}


@pytest.fixture(scope="module")
def cube():
    return stgp.simulate(20, 16)


def empty_cluster():
    return LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )


@pytest.fixture
def two_workers(tmp_path):
    """They have two threads each, and a folder that is not the client's."""
    with empty_cluster() as place:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", place.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=2", "--no-nanny", "--no-dashboard"]
        workers = {
            name: subprocess.Popen(
                [*command, f"--name={name}"],
                cwd=tmp_path,
                env={**os.environ, "OMP_NUM_THREADS": "1"},
                stderr=subprocess.DEVNULL,
            )
            for name in "ab"
        }
        try:
            place.wait_for_workers(2, timeout=120)
            yield place, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


class KillTheCubesWorker(SchedulerPlugin):
    """As the first job starts, while the worker that loaded the cube has its only copy."""

    def __init__(self, scheduler, pids):
        self.scheduler, self.pids, self.cubes, self.killed = scheduler, pids, set(), None

    def transition(self, key, start, finish, *args, **kwargs):
        if key.startswith("cube"):
            self.cubes.add(key)
        elif key.startswith("job") and finish == "processing" and not self.killed:
            (worker,) = self.scheduler.tasks[next(iter(self.cubes))].who_has
            self.killed = worker.name
            os.kill(self.pids[worker.name], signal.SIGKILL)


def test_results_equal_the_serial_run_though_a_worker_is_killed(
    cube, two_workers, one_thread, monkeypatch
):
    place, workers = two_workers
    killer = KillTheCubesWorker(place.scheduler, {name: w.pid for name, w in workers.items()})
    place.scheduler.add_plugin(killer)
    spread = stgp.backtest(cube, 2, 2, scheduler=place.scheduler_address, **QUICK)
    assert workers[killer.killed].wait(10) == -signal.SIGKILL and len(killer.cubes) == 1
    serial = stgp.backtest(cube, 2, 2, **QUICK)
    xr.testing.assert_identical(spread.drop_vars("cpu_seconds"), serial.drop_vars("cpu_seconds"))

    # The cluster outlives a study, and a worker's refusal reaches the user as it was made.
    monkeypatch.setattr(cluster, "CODE_DIGEST", "another release")
    with pytest.raises(StgpError, match="another version"):
        stgp.backtest(cube, 2, scheduler=place.scheduler_address, **QUICK)
    monkeypatch.setitem(sys.modules, "only_here", types.ModuleType("only_here"))
    sys.modules["only_here"].Work = work = type("Work", (), {"__module__": "only_here"})
    monkeypatch.setattr(cluster, "_run_job", work)
    with pytest.raises(StgpError, match="cannot import only_here"):
        stgp.backtest(cube, 2, scheduler=place.scheduler_address, **QUICK)

    monkeypatch.undo()
    place.scheduler.allowed_failures, killer.killed, killer.cubes = 0, None, set()
    with pytest.raises(StgpError, match="killed several workers"):
        stgp.backtest(cube, 2, scheduler=place.scheduler_address, **QUICK)


def test_an_empty_cluster_is_waited_for_and_a_lost_one_is_reported(cube, caplog):
    class Vanish(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if key.startswith("job") and start == "released":
                place.loop.add_callback(place.scheduler.close)

    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}), empty_cluster() as place:
        place.scheduler.add_plugin(Vanish())
        with pytest.raises(StgpError, match="connection was lost"):
            stgp.backtest(cube, 2, scheduler=place.scheduler_address)
    assert "has no workers yet" in caplog.text


@pytest.fixture
def interruptible():
    """A background job ignores Ctrl-C, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_local_workers_and_keeps_the_finished_fits(cube, tmp_path, interruptible):
    stgp.save_cube(cube, tmp_path / "c.nc")
    command = [sys.executable, "-m", "pyro_stgp.cli", "tune", "c.nc", "--workers=1", "-o", "."]
    command += ["--try", "seed", *map(str, range(20)), "--weeks=5"]
    command += [f"--set={name}={value}" for name, value in QUICK.items()]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        try:
            deadline = time.monotonic() + 300
            while not list(tmp_path.glob("fits/[!.]*.nc")):
                assert run.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            children = psutil.Process(run.pid).children(recursive=True)
            trimming = {child.environ().get("MALLOC_TRIM_THRESHOLD_") for child in children}
            assert trimming == {os.environ.get("MALLOC_TRIM_THRESHOLD_")}
            os.killpg(run.pid, signal.SIGINT)  # as a terminal does
            errors = run.communicate(timeout=120)[1]
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    warning, last = (line for line in errors.splitlines() if line[:1] != "[")  # those are progress
    assert "hotspots to learn from" in warning  # from the worker
    assert (run.returncode, last) == (130, "stgp: interrupted")
    alive = psutil.wait_procs(children, timeout=2)[1]
    assert children and all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert list(tmp_path.glob("fits/*.nc")) and not list(tmp_path.glob("fits/.partial*"))


def test_a_scheduler_that_does_not_answer_gets_one_line(cube):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        port = silent.getsockname()[1]
        for scheme in ("tcp", "nonsense"):
            with pytest.raises(StgpError, match="no Dask scheduler answers"):
                stgp.backtest(cube, 2, scheduler=f"{scheme}://127.0.0.1:{port}")

"""A real Dask cluster of processes on loopback, which loses a worker in the middle of each command."""

import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from sapg_jax.cli import cluster as cluster_module
from tests.cli.examples import observation

distributed = pytest.importorskip("distributed", reason="Dask is an extra")


@pytest.fixture(scope="module")
def client(cache_home, tmp_path_factory):
    # With the command's own cache, a worker need not compile what the local run just did.
    environment = {"JAX_COMPILATION_CACHE_DIR": str(cache_home / "sapg-jax")}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            env=environment,
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def losing_a_worker(client):
    """Kill the first worker that is seen holding a task, and fail if none ever was."""
    client.wait_for_workers(2, timeout=60)
    processes, over = client.run(os.getpid), threading.Event()

    def kill():
        while not over.wait(0.01):
            for worker, tasks in client.processing().items():
                if tasks:
                    os.kill(processes[worker], signal.SIGKILL)
                    return worker
        return None

    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(kill)
        try:
            yield
        finally:
            over.set()
    assert killed.result() is not None
    assert killed.result() not in client.nthreads()


@pytest.mark.slow
def test_files_come_back_as_from_a_local_run(run, client):
    for seed in range(3):
        np.save(f"{seed}.npy", observation(seed))
    np.save("flat.npy", np.ones((96, 96)))
    line = "restore 0.npy flat.npy 1.npy 2.npy -o {0}/ --json {0}/"
    local = run(line.format("local"))
    with losing_a_worker(client):
        remote = run(line.format("remote"), "--scheduler", client.scheduler.address)
    assert (remote.status, remote.out.replace("remote", "local")) == (2, local.out)
    assert "3 restored, 0 skipped, 1 failed: flat.npy" in remote.out
    files = {path.name: path.read_bytes() for path in Path("remote").iterdir()}
    assert len(files) == 6
    assert files == {path.name: path.read_bytes() for path in Path("local").iterdir()}


@pytest.mark.slow
def test_tiles_come_back_as_from_a_local_run(run, client):
    np.save("in.npy", observation())
    line = "restore in.npy --tile 96 -o"
    assert run(line, "local.npy").status == 0
    with losing_a_worker(client):
        assert run(line, "remote.npy", "--scheduler", client.scheduler.address).status == 0
    np.testing.assert_array_equal(np.load("remote.npy"), np.load("local.npy"))


def test_a_scheduler_that_does_not_answer_gets_one_line(refused, calls, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECTION_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        refused(f"restore in.npy -o out.npy --scheduler {address}", f"cannot reach a Dask scheduler at {address}")


def test_only_the_option_needs_dask(run, refused, calls, monkeypatch):
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    refused("restore in.npy -o out.npy --scheduler tcp://127.0.0.1:0", "dask[distributed]")
    assert run("restore in.npy -o out/").status == 0

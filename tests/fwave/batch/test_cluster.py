import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from dsp import InputError
from fwave.batch import cluster
from fwave.batch.job import Job
from fwave.config.plan import Options
from replay_tools.simulator import Patient, write_recording
from streamer.version import SOFTWARE_VERSION

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def dask(tmp_path_factory):
    """Starts a scheduler or a worker, in a folder other than the command's."""
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path_factory.mktemp("dask"))
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield dask


def wait_for(condition, *alive):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        assert all(process.poll() is None for process in alive)
        time.sleep(0.01)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    tmp_path, monkeypatch, dask, start, free_port
):
    monkeypatch.chdir(tmp_path)
    names = [
        write_recording(tmp_path / f"r{n}.hea", Patient(fs=200, leads=("V1",)), 60 + n).name
        for n in range(2)
    ]
    address, ready = f"tcp://127.0.0.1:{free_port}", tmp_path / "scheduler.json"
    scheduler = dask("scheduler", "--port", free_port, "--scheduler-file", ready)
    worker = "worker", address, "--no-nanny", "--nthreads", 1
    doomed = dask(*worker)
    local = start("analyze", *names, "--out", "local", "--exclude", "5-7", "--jobs", 1)
    wait_for(ready.exists, scheduler)
    remote = start("analyze", *names, "--out", "far", "--exclude", "5-7", "--scheduler", address)
    # The second worker joins only now, so that the first is surely the one with a job in hand.
    wait_for(lambda: any(Path("far").glob("*/metrics.jsonl")), remote, doomed)
    doomed.kill()
    dask(*worker)
    printed, errors = remote.communicate()
    assert (remote.returncode, local.wait()) == (0, 0), errors
    assert printed.split() == [str(Path("far", "r0")), str(Path("far", "r1"))]
    assert contents(tmp_path / "far") == contents(tmp_path / "local")


def test_a_missing_extra_or_scheduler_is_named(tmp_path, monkeypatch, free_port):
    def run():
        jobs = [Job(tmp_path / "r.hea", tmp_path / "out" / "r", Options())]
        return next(cluster.run_on_cluster(jobs, f"tcp://127.0.0.1:{free_port}", print, bool))

    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        run()
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        run()
    assert not (tmp_path / "out").exists()


def test_a_worker_refuses_what_it_cannot_see_or_would_do_otherwise(tmp_path, recording):
    def problem(path, batch, version=SOFTWARE_VERSION):
        job = Job(path, tmp_path / "out" / "r", Options())
        return cluster._work(job, batch, True, version)[0].problem

    assert f"cannot see {tmp_path / 'r.hea'};" in problem(tmp_path / "r.hea", recording)
    assert f"cannot see {tmp_path};" in problem(recording, tmp_path / ".batch")
    assert "install 99 there" in problem(recording, recording, "99")
    assert not (tmp_path / "out").exists()

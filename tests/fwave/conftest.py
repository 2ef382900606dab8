import subprocess
import sys
import threading

import pytest

from replay_tools.simulator import Patient, write_recording


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """100 s, which is long enough for every number, at a rate that is not a whole number."""
    patient = Patient(fs=200.5, leads=("II", "V1"))
    return write_recording(tmp_path_factory.mktemp("recording") / "bed1.hea", patient, 100.5)


@pytest.fixture
def start():
    """Start `fwave` as a process. One that hangs is killed, which fails its test."""
    running = []

    def start(*arguments):
        command = [sys.executable, "-m", "fwave", *map(str, arguments)]
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        running.append((process, watchdog))
        return process

    yield start
    for process, watchdog in running:
        watchdog.cancel()
        with process:
            process.kill()

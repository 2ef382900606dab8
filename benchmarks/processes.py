"""Start the product and a broker as real processes, and read what they cost. Linux only."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

HOST = "127.0.0.1"
FWAVE = (sys.executable, "-m", "fwave")


@dataclass(frozen=True)
class Cost:
    """What a whole process took."""

    wall_s: float
    cpu_s: float
    peak_mib: float


def cost_of(*command: object) -> Cost:
    """Run the command to its end."""
    began_s = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} ended with status {process.returncode}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - began_s, cpu_s, usage.ru_maxrss / 1024)


def _children(pid: int) -> list[int]:
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def cpu_s(pid: int) -> float:
    """The CPU time of a running process, its threads and children included."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    own_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return own_s + sum(map(cpu_s, _children(pid)))


def stolen_s() -> float:
    """How long the host of a virtual machine has kept its cores from it, over all cores."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def resident_mib(pid: int) -> float:
    """The memory that a running process and its children hold."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20 + sum(map(resident_mib, _children(pid)))


def peak_mib(pid: int) -> float:
    """The most memory that a running process has held."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def free_port() -> int:
    """On loopback."""
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def running(
    command: Sequence[object], terminal: int | None = None, folder: Path | None = None
) -> Iterator[int]:
    """The id of a process that runs meanwhile, on a terminal if one is given."""
    stream = subprocess.DEVNULL if terminal is None else terminal
    with subprocess.Popen(
        list(map(str, command)), stdin=stream, stdout=stream, stderr=terminal, cwd=folder
    ) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


@contextmanager
def mosquitto() -> Iterator[int]:
    """The loopback port of a mosquitto that runs meanwhile."""
    program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if program is None:
        raise SystemExit("this benchmark needs mosquitto")
    port = free_port()
    with TemporaryDirectory() as folder:
        config = Path(folder) / "mosquitto.conf"
        settings = "allow_anonymous true\nset_tcp_nodelay true\nlog_dest none"
        config.write_text(f"listener {port} {HOST}\n{settings}\n")
        with running([program, "-c", config]):
            time.sleep(0.5)
            yield port

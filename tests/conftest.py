"""Real brokers on loopback, the optional public recordings, and LSL kept to this machine."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

LOOPBACK_ONLY_LSL = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


def pytest_configure(config):
    config.addinivalue_line("markers", "lsl: uses LSL, so runs only where loopback is the network")


def pytest_runtest_setup(item):
    if item.get_closest_marker("lsl") and not _loopback_is_the_only_network():
        pytest.skip("LSL tests run only in a network namespace that holds loopback alone")


def _loopback_is_the_only_network():
    if sys.platform != "linux" or shutil.which("ip") is None:
        return [name for _, name in socket.if_nameindex()] == ["lo"]
    # A new namespace may also hold the kernel's tunnel devices, which are down.
    links = subprocess.check_output(["ip", "-brief", "link", "show", "up"], text=True)
    return [line.split()[0] for line in links.splitlines() if line.strip()] == ["lo"]


@pytest.fixture(scope="session", autouse=True)
def _loopback_only_lsl(tmp_path_factory):
    """Set through the environment, so that child processes obey it too."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(LOOPBACK_ONLY_LSL)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(path))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def free_port():
    """A loopback port on which nothing listens."""
    return _free_port()


@contextmanager
def _serving(command, port):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            deadline = time.monotonic() + 60
            while not _listens(port):
                assert server.poll() is None, f"{command} ended with status {server.returncode}"
                assert time.monotonic() < deadline, f"{command} did not start listening"
                time.sleep(0.02)
            yield port
        finally:
            server.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="session")
def mosquitto(tmp_path_factory):
    """The port of a mosquitto. Tests share it, so each uses topics of its own."""
    program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if program is None:
        pytest.skip("mosquitto is not installed")
    port = _free_port()
    config = tmp_path_factory.mktemp("mosquitto") / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    with _serving([program, "-c", str(config)], port):
        yield port


@pytest.fixture(scope="session")
def embedded():
    """The port of `fwave broker`, shared in the same way."""
    port = _free_port()
    with _serving([sys.executable, "-m", "fwave", "broker", "--port", str(port)], port):
        yield port


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """The port of each broker in turn."""
    return request.getfixturevalue(request.param)

"""Real brokers on loopback, the optional public recordings, and LSL kept to this machine."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: tests share the cores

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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every LSL stream is in reach of every test, so those tests take turns."""
    for item in items:
        if item.get_closest_marker("lsl"):
            item.add_marker(pytest.mark.xdist_group("lsl"))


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


@pytest.fixture(scope="session", autouse=True)
def _no_login_of_the_developer():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("USERNAME", "PASSWORD", "KEY_PASSWORD"):
            patch.delenv(f"FWAVE_MQTT_{name}", raising=False)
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
            yield server
        finally:
            server.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A mosquitto on one loopback port, which runs within `with` and can be made to fail."""

    def __init__(self, folder, settings="allow_anonymous true"):
        path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
        program = shutil.which("mosquitto", path=path)
        if program is None:
            pytest.skip("mosquitto is not installed")
        self.port = _free_port()
        config = folder / f"mosquitto-{self.port}.conf"
        # Started by root, it would become a user who cannot read the test's files.
        config.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self._command = [program, "-c", str(config)]
        self._running = ExitStack()

    def start(self):
        self._process = self._running.enter_context(_serving(self._command, self.port))
        return self

    def kill(self, *_):
        self._running.close()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    __enter__, __exit__ = start, kill


@pytest.fixture(scope="session")
def make_mosquitto(tmp_path_factory):
    """Makes a Mosquitto from lines of its config."""
    return lambda *settings: Mosquitto(tmp_path_factory.mktemp("mosquitto"), *settings)


@pytest.fixture
def own_mosquitto(make_mosquitto):
    """A running Mosquitto that the test may kill or freeze."""
    with make_mosquitto() as server:
        yield server


@pytest.fixture(scope="session")
def mosquitto(make_mosquitto):
    """The port of a mosquitto. Tests share it, so each uses topics of its own."""
    with make_mosquitto() as server:
        yield server.port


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

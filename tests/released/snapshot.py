"""Write down what the installed fwave promises, as the fixtures of one release.

    python tests/released/snapshot.py tests/released/COMMIT

Run it once, with the released commit installed or on PYTHONPATH, and never edit what it wrote.
The tests find every such folder, and describe the present code with the same functions.
"""

import csv
import importlib
import inspect
import json
import os
import queue
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as mqtt

import fwave
from replay_tools.simulator import Patient, Simulator

PACKAGES = ("fwave", "dsp", "streamer", "sinks", "replay_tools", "replay_tools.simulator")
SOURCE = Path(fwave.__file__).parents[1]
HUNG_S = 180  # only so that a hang ends
KEYED_BY_DATA = {"withheld", "withheld_cause", "seconds"}

PROTOCOL = """\
version = 1
name = "short"

[[phases]]
name = "rest"
duration_s = 40

[[phases]]
name = "paced"
duration_s = 30
inhale_s = 2
exhale_s = 3

[[phases]]
name = "wait"
compared = false
"""

CONFIG = """\
version = 1

[analysis]
lead = "V1"
cancellation = "adaptive"
afr_band_hz = [4.0, 11.0]
resp_band_hz = [0.1, 0.45]
min_quality = 0.25

[device]
fs = 125
channels = ["II", "V1"]

[mqtt]
insecure = false

[patient]
seed = 3
fs = 125
leads = ["II", "V1"]
afr_hz = 5.8
"""


@contextmanager
def running(*arguments):
    """The command line of the same fwave that this process imports."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "fwave", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(SOURCE), "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def run(*arguments):
    """The standard output of a command, which must succeed."""
    with running(*arguments) as process:
        output, _ = process.communicate(timeout=HUNG_S)
    assert process.returncode == 0, f"fwave {arguments[0]} ended with {process.returncode}"
    return output


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def read_metrics(folder):
    return list(map(json.loads, (folder / "metrics.jsonl").read_text("utf-8").splitlines()))


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def commands():
    """Each command's arguments in order, and its options, as --help shows them."""
    listed = [name for name, _ in _entries(run("--help"), "Commands")]
    calls = [(), *((name,) for name in listed)]
    with ThreadPoolExecutor(2) as pool:
        helps = pool.map(lambda call: run(*call, "--help"), calls)
    return {
        " ".join(("fwave", *call)): {
            "arguments": [
                {"required": required, "many": "..." in head}
                for head, required in _entries(text, "Arguments")
            ],
            "options": {
                flag: {"required": required, "takes_value": not head.split()[-1].startswith("-")}
                for head, required in _entries(text, "Options")
                for flag in re.findall(r"(?<!\S)--?[\w-]+", head)
            },
        }
        for call, text in zip(calls, helps, strict=True)
    }


def _entries(text, title):
    """The left column of a section of the help, and whether each entry is required."""
    section = text.partition(f"\n{title}:\n")[2].partition("\n\n")[0]
    entries = re.split(r"(?m)^  (?=\S)", section)[1:]
    return [
        (re.split(r"  |\n", entry)[0], bool(re.search(r"required\]", entry))) for entry in entries
    ]


def names():
    """Each promised name and member, with its parameters, or None if it is not called."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{package}.{name}"] = _parameters(thing)
            for member in _members(thing):
                found[f"{package}.{name}.{member}"] = _parameters(getattr(thing, member, None))
    return found


def _members(thing):
    if not inspect.isclass(thing):
        return []
    ours = [base for base in thing.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    members = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if thing is fwave.Analyzer:  # with what only an instance has
        members |= set(dir(thing(fs=500, channels=["V1"])))
    elif thing is Simulator:
        members |= set(dir(thing(Patient())))
    return sorted(name for name in members if not name.startswith("_"))


def _parameters(thing):
    """As in ["fs", "*", "lead="]: = marks a default, and * the start of the keyword-only."""
    if inspect.isclass(thing):
        if issubclass(thing, Exception) or thing.__module__.partition(".")[0] not in PACKAGES:
            return None
    elif not inspect.isroutine(thing):
        return None
    words = []
    for each in inspect.signature(thing).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        name = f"/{each.name}" if each.kind is each.POSITIONAL_ONLY else each.name
        words.append(name + "=" * (variadic or each.default is not each.empty))
    return words


def fields(documents):
    """The path of each field in these JSON documents, with the types it has when not null."""
    found = {}

    def visit(path, value):
        kinds = found.setdefault(path, set())
        if value is not None:
            kinds.add("number" if type(value) in (int, float) else type(value).__name__)
        if isinstance(value, list):
            for each in value:
                visit(f"{path}[]", each)
        elif isinstance(value, dict) and path.rpartition(".")[2] not in KEYED_BY_DATA:
            for key, each in value.items():
                visit(f"{path}.{key}", each)

    for document in documents:
        visit("$", document)
    return {path: sorted(kinds) for path, kinds in found.items()}


def topics(release, port):
    """What passes a broker while a recording is replayed to a monitor that publishes."""
    root, broker = "fwave/released", f"mqtt://127.0.0.1:{port}"
    arrivals, heard = queue.Queue(), []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: arrivals.put(message)
    client.on_subscribe = lambda *_: arrivals.put(None)

    def listen_until(what, wanted):
        deadline = time.monotonic() + HUNG_S
        while not any(wanted(each, json.loads(each.payload)) for each in heard):
            assert time.monotonic() < deadline, f"never heard {what}"
            if message := arrivals.get(timeout=HUNG_S):
                heard.append(message)

    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        # The status of an earlier run would pass for this one's.
        client.publish(f"{root}/status", qos=1, retain=True).wait_for_publish(HUNG_S)
        client.subscribe(f"{root}/#", qos=1)
        while arrivals.get(timeout=HUNG_S):
            pass
        ecg, protocol = f"{broker}/{root}/ecg", release / "protocol.toml"
        with (
            running("replay", release / "session/recording.xdf", "--loop", "--to", ecg),
            running("monitor", ecg, "--publish", broker, "--protocol", protocol) as monitor,
        ):
            for topic in (f"{root}/{leaf}" for leaf in ("ecg", "metrics", "events")):
                listen_until(topic, lambda message, _, topic=topic: message.topic == topic)
            listen_until("an online status", lambda _, body: body.get("online") is True)
            monitor.terminate()
            monitor.communicate(timeout=HUNG_S)
        client.subscribe(f"{root}/status", qos=1)  # to be sent the retained one
        listen_until("a retained status", lambda message, _: message.retain)
        listen_until("an offline status", lambda _, body: body.get("online") is False)
    finally:
        client.disconnect()
        client.loop_stop()
    found = {}
    for topic in sorted({message.topic for message in heard}):
        messages = [message for message in heard if message.topic == topic]
        found[topic] = fields(json.loads(message.payload) for message in messages)
    return found


def write(release):
    """Make the folder of a release, which must not exist yet."""
    release.mkdir()
    protocol, config = release / "protocol.toml", release / "config.toml"
    protocol.write_text(PROTOCOL, "utf-8")
    config.write_text(CONFIG, "utf-8")
    session = release / "session"
    with TemporaryDirectory() as scratch:
        record = Path(scratch, "bed7.hea")
        run("simulate", record, "--duration", 75, "--config", config)
        options = ("--config", config, "--protocol", protocol, "--speed", 100)
        run("monitor", record, *options, "--out", session)
        run("cohort", session, "--out", scratch)
        (release / "cohort.csv").write_bytes(Path(scratch, "cohort.csv").read_bytes())
    (release / "metrics.schema.json").write_text(run("schema"), "utf-8")
    with running("broker", "--port", 0) as broker:
        port = int(re.search(r":(\d+)", broker.stdout.readline())[1])
        described = {"commands": commands(), "names": names(), "topics": topics(release, port)}
    for name, entries in described.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (release / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(Path(sys.argv[1]))
    print(f"Described the fwave in {SOURCE}")

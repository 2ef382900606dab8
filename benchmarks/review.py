"""How soon the views of a 24 h recording are ready as JSON, and in how much memory.

The day is made by tiling: ten simulated minutes are analysed, and both they and their result files
are repeated. The views are then made in a process of their own.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np

from benchmarks.harness import print_table
from benchmarks.processes import FWAVE
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, write_recording
from sinks.files import folders
from sinks.review.ecg import EcgCache
from sinks.review.views import Views

LEADS = ("II", "V1", "V5")
TILE_S, TRIES = 600, 50


def make_day(root: Path, hours: int) -> None:
    """Write `day.hea`, and its result folder `day`."""
    header, tiles = root / "day.hea", hours * 3600 // TILE_S
    write_recording(header, Patient(fs=250, leads=LEADS), TILE_S)
    subprocess.run([*FWAVE, "analyze", header, "--out", root], check=True, capture_output=True)
    first, *signals = header.read_text().splitlines()
    name, count, fs, rows, *_ = first.split()
    header.write_text("\n".join([f"{name} {count} {fs} {int(rows) * tiles}", *signals, ""]))
    samples = (root / "day.dat").read_bytes()
    with (root / "day.dat").open("ab") as file:
        file.writelines([samples] * (tiles - 1))
    starts_s = range(0, tiles * TILE_S, TILE_S)
    for path in (root / "day").glob("*.csv"):
        head, *lines = path.read_text().splitlines(keepends=True)
        cut = [(int(whole), rest) for whole, rest in (line.split(".", 1) for line in lines)]
        with path.open("w") as text:
            text.write(head)
            text.writelines(f"{start_s + s}.{rest}" for start_s in starts_s for s, rest in cut)
    path = root / "day" / folders.METRICS_FILE
    messages = msgspec.json.Decoder().decode_lines(path.read_bytes())
    with path.open("wb") as file:
        for start_s in starts_s:
            moved = [each | {"t": each["t"] + start_s} for each in messages]
            file.write(msgspec.json.Encoder().encode_lines(moved))
    path = root / "day" / folders.SUMMARY_FILE
    summary = json.loads(path.read_bytes())
    summary["phases"][-1]["end_s"] = tiles * TILE_S
    path.write_text(json.dumps(summary))


def measure(root: Path) -> None:
    """Print the times, and this process's peak memory."""
    rng = np.random.default_rng(0)
    began_s = time.perf_counter()
    cache = EcgCache(lambda: open_recording(root / "day.hea"))
    views = Views.of_folder(root / "day", cache)
    rows = [("Opening the folder, once", f"{time.perf_counter() - began_s:.1f} s", "", "")]
    cache.wait()
    rows.append(("Until all the ECG is read", f"{time.perf_counter() - began_s:.1f} s", "", ""))
    for length_s in (None, 2, 10, 120):
        times_ms = []
        for start_s in rng.uniform(0, views.duration_s - 120, TRIES).tolist():
            began_s = time.perf_counter()
            content = msgspec.json.encode(
                views.close_view(start_s, start_s + length_s, LEADS)
                if length_s
                else views.overview()
            )
            times_ms.append(1000 * (time.perf_counter() - began_s))
            assert not length_s or b'"state":"ready"' in content
        name = f"A close view of {length_s} s" if length_s else "The overview"
        times = (f"{np.median(times_ms):.1f} ms", f"{max(times_ms):.1f} ms")
        rows.append((name, *times, f"{len(content) / 1000:.0f} kB"))
    print_table(("What", "Time", f"Slowest of {TRIES}", "Size"), rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} MB")


def main() -> None:
    """Make the day, and measure it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        measure(given.measure)
        return
    with TemporaryDirectory() as root:
        make_day(Path(root), given.hours)
        subprocess.run([sys.executable, "-m", "benchmarks.review", "--measure", root], check=True)


if __name__ == "__main__":
    main()

"""How soon Chromium has drawn each view of a 24 h recording, and the memory of `fwave review`.

The day is made by tiling: ten simulated minutes are analysed, and both they and their result files
are repeated.
"""

import argparse
import json
import shutil
import socket
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import print_table
from benchmarks.processes import FWAVE, HOST, free_port, peak_mib, running
from fwave.batch.provenance import remember
from fwave.config.corrections import NO_CORRECTIONS
from fwave.config.plan import Options
from replay_tools.simulator import Patient, write_recording
from sinks.files import folders

LEADS = ("II", "V1", "V5")
TILE_S, TRIES = 600, 20

# The page draws as soon as it has an answer, so a view is on the screen by the second frame after.
_WATCH = """
const text = Response.prototype.text;
window.drawn = {};
Response.prototype.text = async function () {
  const answer = await text.call(this);
  const tell = window.drawn[new URL(this.url).pathname];
  if (tell) requestAnimationFrame(() => requestAnimationFrame(() => tell(answer)));
  return answer;
};
window.timed = (path, act) => new Promise((resolve, reject) => {
  setTimeout(() => reject(new Error(`${path} was never drawn`)), 20000);
  const began = performance.now();
  window.drawn[path] = (answer) => resolve([performance.now() - began, answer]);
  act();
});
"""
_CLOSE = """async ([from, to]) => {
  const field = (id) => document.getElementById(id);
  [field("from").value, field("to").value] = [from, to];
  const [ms, view] = await timed("/close", () => field("to").dispatchEvent(new Event("change")));
  return [ms, JSON.parse(view).ecg.length];
}"""
_OVERVIEW = """async () =>
  (await timed("/overview", () => document.getElementById("reveal").click()))[0]"""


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
    remember(root / "day", header, Options(), NO_CORRECTIONS)


def measure(page: Page, address: str, duration_s: int) -> None:
    """Print the times, as a person at the page has them."""
    rng = np.random.default_rng(0)
    page.add_init_script(_WATCH)
    began_s = time.perf_counter()
    with page.expect_response("**/overview?*", timeout=120_000):
        page.goto(f"{address}/#" + "&".join(f"lead={lead}" for lead in LEADS))
    print(f"The page first opened in {time.perf_counter() - began_s:.1f} s.")
    while page.request.get(f"{address}/close?start={duration_s - 9}&end={duration_s}").json()[
        "is_reading"
    ]:
        time.sleep(0.2)
    print(f"All the ECG was read after {time.perf_counter() - began_s:.1f} s.\n")
    times_ms: dict[str, list[float]] = {}
    for length_s in (10, 30, 120):
        for start_s in rng.integers(2, duration_s - length_s, TRIES).tolist():
            # The page adds 2 s on each side of a stretch that is typed.
            ms, leads = page.evaluate(_CLOSE, [start_s, start_s + length_s - 4])
            if leads != len(LEADS):
                raise SystemExit(f"the view at {start_s} s lacks its ECG")
            times_ms.setdefault(f"A close view of {length_s} s", []).append(ms)
    times_ms["The overview"] = [page.evaluate(_OVERVIEW) for _ in range(TRIES)]
    rows = [(name, f"{np.median(ms):.0f} ms", f"{max(ms):.0f} ms") for name, ms in times_ms.items()]
    print_table(("View", "Median", f"Slowest of {TRIES}"), rows)


def wait_for(port: int) -> None:
    """Return once the server listens."""
    for _ in range(300):
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        time.sleep(0.2)
    raise SystemExit("fwave review did not start")


def main() -> None:
    """Make the day, and review it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    with TemporaryDirectory() as root, sync_playwright() as playwright:
        make_day(Path(root), hours)
        port = free_port()
        with running([*FWAVE, "review", Path(root, "day"), "--web", port]) as pid:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            wait_for(port)
            measure(browser.new_page(), f"http://{HOST}:{port}", hours * 3600)
            print(f"The server's peak memory was {peak_mib(pid) * 2**20 / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()

"""How closely the patient's page keeps the monitor's time, and what the operator's page costs."""

import argparse
import asyncio
import random
import shutil
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.async_api import Browser, async_playwright

from benchmarks.harness import percent, print_table
from benchmarks.processes import FWAVE, HOST, cpu_s, running
from dsp import Array, Phase, Protocol, Settings
from fwave.live.demo_patient import DemoPatient
from replay_tools.players.playback import Playback
from replay_tools.simulator import Patient, write_recording
from sinks.bed_state.state import BedState
from sinks.web.access import Access
from sinks.web.bed import WebBed
from sinks.web.server import WebServer
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed

JITTER_S = 0.2
_BASELINE_S = 10
_FRAME_S = 1 / 15
_START_UP_S = 5
# What the page draws, seen from outside its code.
_WATCH_THE_CIRCLE = """() => {
  const circle = document.getElementById("circle");
  window.drawn = [];
  const note = () => drawn.push([Date.now() / 1000, +circle.style.transform.slice(6, -1)]);
  new MutationObserver(note).observe(circle, { attributes: true });
}"""


@asynccontextmanager
async def jittery_link(port: int) -> AsyncIterator[int]:
    """A port that leads to this one, and delays each message either way by up to 200 ms."""

    async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(2**16):
                await asyncio.sleep(random.uniform(0, JITTER_S))
                writer.write(data)
        writer.close()

    async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection(HOST, port)
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    server = await asyncio.start_server(join, HOST, 0)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()


def _mid_breaths_s(drawn: Array) -> Array:
    """When a pacer, given as rows of time and size, passes half its range."""
    times, size = drawn[:, 0], drawn[:, 1] - (drawn[:, 1].min() + drawn[:, 1].max()) / 2
    at = np.flatnonzero(np.diff(size > 0))
    crossings: Array = times[at] - size[at] * np.diff(times)[at] / np.diff(size)[at]
    return crossings


async def pacer_errors_s(browser: Browser, seconds: int) -> Array:
    """The page's lag behind the terminal's pacer, at the middle of every half breath."""
    paced = Phase(name="paced", duration_s=seconds, inhale_s=4, exhale_s=4)
    protocol = Protocol(name="p", phases=(Phase(name="rest", duration_s=_BASELINE_S), paced))
    bed = Bed("bed", Settings(), protocol=protocol, start_s=0, duration_s=_BASELINE_S + seconds)
    server, terminal = WebServer(Access("0", is_ward=False)), WebBed(BedState("bed", ""))
    sinks, drawn = [server.sink(BedState("bed", "")), terminal], []
    async with server.serving(), jittery_link(server.access.port) as port:
        page = await browser.new_page()
        await page.goto(f"http://{HOST}:{port}/patient")
        await page.evaluate(_WATCH_THE_CIRCLE)
        source = Playback(DemoPatient(Patient()))
        run = asyncio.create_task(run_bed(source, bed, sinks, stop=asyncio.Event()))
        while not run.done():
            if guide := terminal.state.guide():
                drawn.append((time.time(), guide.fullness))
            await asyncio.sleep(_FRAME_S)
        on_page = _mid_breaths_s(np.array(await page.evaluate("drawn")))
        await page.close()
    on_terminal = _mid_breaths_s(np.array(drawn))
    return on_page[: len(on_terminal)] - on_terminal


async def core_shares(browser: Browser, seconds: int) -> tuple[float, float]:
    """Of two monitors side by side on 12 leads at 1 kHz: one without --web, one with a page."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with TemporaryDirectory() as folder:
        path = write_recording(Path(folder) / "af.hea", Patient(fs=1000), seconds + 3 * _START_UP_S)
        command = [*FWAVE, "monitor", path]
        with running(command) as plain, running([*command, "--web", port]) as serving:
            await asyncio.sleep(_START_UP_S)
            page = await browser.new_page()
            await page.goto(f"http://{HOST}:{port}/")
            await page.wait_for_selector("#paper")
            before_s = cpu_s(plain), cpu_s(serving)
            await asyncio.sleep(seconds)
            return (cpu_s(plain) - before_s[0]) / seconds, (cpu_s(serving) - before_s[1]) / seconds


async def measure(seconds: int) -> None:
    """Print both tables."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        errors_ms = 1000 * np.abs(await pacer_errors_s(browser, seconds))
        print_table(
            ["Half breaths", "Median error, ms", "Worst, ms"],
            [[len(errors_ms), f"{np.median(errors_ms):.0f}", f"{errors_ms.max():.0f}"]],
        )
        plain, serving = await core_shares(browser, min(seconds, 60))
        print_table(
            ["Of a core, without --web", "With one page", "The page's cost"],
            [[percent(plain), percent(serving), percent(serving - plain)]],
        )


def main() -> None:
    """It runs in real time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300, help="of paced breathing")
    asyncio.run(measure(parser.parse_args().seconds))


if __name__ == "__main__":
    main()

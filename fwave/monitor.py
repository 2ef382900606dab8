"""`fwave monitor`: one bed, wired to its source and sinks."""

import asyncio
import logging
import math
import sys
from collections.abc import AsyncGenerator, Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from dsp import InputError, Settings
from fwave.process import DONE, FAILED
from replay_tools.playback import Playback
from replay_tools.readers import open_recording
from sinks.json_lines import JsonLines
from sinks.mqtt import MqttSink
from sinks.result_files import ResultFiles
from streamer.address import LslAddress, MqttAddress, parse_publish_target, parse_source
from streamer.bed import Bed, link_log
from streamer.bed_loop import run_bed
from streamer.contracts import BedItem, Sink, Source
from streamer.lsl_source import LslSource
from streamer.mqtt_source import MqttSource

log = logging.getLogger(__name__)


async def monitor(
    stop: asyncio.Event,
    source_text: str,
    settings: Settings,
    *,
    name: str | None,
    publish: Sequence[str],
    out: Path | None,
    duration_s: float | None,
    speed: float | None,
) -> int:
    """Run one bed, and return the exit status."""
    address = parse_source(source_text)
    targets = [parse_publish_target(text) for text in publish]
    source = _open(address, speed)
    live = not isinstance(address, Path)
    bed = Bed(name or _bed_name(address), settings, live=live, duration_s=duration_s or math.inf)
    files: list[Sink] = [ResultFiles(out)] if out else []
    others = [*files, *(MqttSink(target, bed.name) for target in targets)]
    display = choose_display(bed.name, str(address), stop, ends_with_reader=not others)
    if isinstance(display, JsonLines):
        files.append(display)
    return await watch(source, bed, [display, *others], stop, lossless=() if live else files)


async def watch(
    source: Source,
    bed: Bed,
    sinks: Sequence[Sink],
    stop: asyncio.Event,
    *,
    lossless: Sequence[Sink] = (),
) -> int:
    """Run the bed, say what was dropped, and return the exit status."""
    with threadpool_limits(1):
        whole = await run_bed(source, bed, sinks, stop=stop, lossless=lossless)
    if bed.losses:
        log.warning("%s", ", ".join(f"{what}: {count}" for what, count in bed.losses.items()))
    return DONE if whole else FAILED


def choose_display(
    bed: str, source: str, stop: asyncio.Event, *, ends_with_reader: bool, notice: str | None = None
) -> Sink:
    """The dashboard on a terminal, and otherwise JSON lines."""
    if not sys.stdout.isatty():
        if notice:
            log.info("%s", notice)
        return _Piped(stop.set if ends_with_reader else _say_that_the_reader_left)
    from sinks.dashboard import Dashboard  # Textual is slow to import

    link_log.disabled = True
    return Dashboard(bed, source=source, notice=notice, on_quit=stop.set)


class _Piped(JsonLines):
    """Standard output, whose reader may leave without that being a failure, as `head` does."""

    def __init__(self, on_reader_left: Callable[[], None]) -> None:
        super().__init__(sys.stdout)
        self._on_reader_left = on_reader_left

    async def run(self, items: AsyncGenerator[BedItem, None]) -> None:
        try:
            await super().run(items)
        except BrokenPipeError:
            self._on_reader_left()
            async for _ in items:
                pass


def _say_that_the_reader_left() -> None:
    log.warning("standard output was closed; the other outputs go on")


def _open(address: MqttAddress | LslAddress | Path, speed: float | None) -> Source:
    if isinstance(address, Path):
        return Playback(open_recording(address), speed=speed or 1.0)
    if speed is not None:
        raise InputError("--speed applies only to a file; leave it out for a live source")
    return MqttSource(address) if isinstance(address, MqttAddress) else LslSource(address)


def _bed_name(address: MqttAddress | LslAddress | Path) -> str:
    if isinstance(address, Path):
        return address.stem
    if isinstance(address, LslAddress):
        return address.name or "bed"
    return address.topic.removesuffix("/ecg").strip("/").rpartition("/")[2] or "bed"

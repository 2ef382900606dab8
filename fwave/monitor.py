"""`fwave monitor`: one bed, wired to its source and sinks."""

import asyncio
import logging
import math
import sys
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from threadpoolctl import threadpool_limits

from dsp import InputError
from fwave.plan import Options, first_wait, make_plan
from fwave.process import DONE, FAILED, alongside
from replay_tools.playback import Playback
from replay_tools.readers import open_recording
from replay_tools.recording import Recording
from sinks.json_lines import JsonLines
from sinks.lsl import LslSink
from sinks.mqtt import MqttSink
from sinks.recorder import Recorder
from sinks.result_files import ResultFiles
from streamer.address import (
    LslAddress,
    MqttAddress,
    parse_marker_source,
    parse_publish_target,
    parse_source,
)
from streamer.bed import Bed, link_log
from streamer.bed_loop import run_bed
from streamer.contracts import BedItem, Sink, Source
from streamer.device import Device
from streamer.lsl_markers import LslMarkers
from streamer.lsl_source import LslSource
from streamer.mqtt_access import ANONYMOUS, MqttAccess
from streamer.mqtt_connection import check_access
from streamer.mqtt_source import MqttSource

log = logging.getLogger(__name__)


async def monitor(
    stop: asyncio.Event,
    source_text: str,
    options: Options,
    *,
    access: MqttAccess = ANONYMOUS,
    publish: Sequence[str] = (),
    markers: str | None = None,
    out: Path | None = None,
    duration_s: float | None = None,
    speed: float | None = None,
) -> int:
    """Run one bed, and return the exit status."""
    address = parse_source(source_text, access)
    targets = list(dict.fromkeys(parse_publish_target(text, access) for text in publish))
    live = not isinstance(address, Path)
    if isinstance(address, LslAddress) and address in targets:
        raise InputError(f"{address} is the source; publish under another name")
    if markers is not None and not live:
        raise InputError("--markers applies only to a live source; a file brings its own")
    listener = None if markers is None else LslMarkers(parse_marker_source(markers))
    source, recording = _open(address, options.device, speed)
    plan = make_plan(options, _bed_name(address), recording)
    unattended = not (plan.steered or listener or on_terminal())
    if unattended and (wait := first_wait(plan.protocol)):
        log.warning(
            "with no terminal and no --markers, nothing can end the phase '%s': "
            "it will last until the monitor stops",
            wait,
        )
    bed = Bed(
        plan.bed,
        plan.settings,
        protocol=plan.protocol,
        start_s=0.0 if unattended else None,
        cues=plan.cues,
        live=live,
        duration_s=duration_s or math.inf,
    )
    files: list[Sink] = [ResultFiles(out, bed.losses), Recorder(out, bed.losses)] if out else []
    others = [*files, *(_publisher(target, bed) for target in targets)]
    display = choose_display(bed, str(address), stop, ends_with_reader=not others)
    if isinstance(display, JsonLines):
        files.append(display)
    async with alongside(stop, listener.follow(bed.marker)) if listener else nullcontext():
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


def on_terminal() -> bool:
    """Whether there is a dashboard, and so an operator with keys."""
    return sys.stdout.isatty()


def choose_display(
    bed: Bed, source: str, stop: asyncio.Event, *, ends_with_reader: bool, notice: str | None = None
) -> Sink:
    """The dashboard on a terminal, and otherwise JSON lines."""
    if not on_terminal():
        if notice:
            log.info("%s", notice)
        return _Piped(stop.set if ends_with_reader else _say_that_the_reader_left)
    from sinks.dashboard import Dashboard  # Textual is slow to import

    link_log.disabled = True
    return Dashboard(bed.name, source=source, notice=notice, on_quit=stop.set, on_cue=bed.cue)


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


def _open(
    address: MqttAddress | LslAddress | Path, device: Device, speed: float | None
) -> tuple[Source, Recording | None]:
    if isinstance(address, Path):
        recording = open_recording(address, device)
        return Playback(recording, speed=speed or 1.0), recording
    if speed is not None:
        raise InputError("--speed applies only to a file; leave it out for a live source")
    if isinstance(address, MqttAddress):
        check_access(address)
        return MqttSource(address, device), None
    return LslSource(address, device), None


def _publisher(target: MqttAddress | LslAddress, bed: Bed) -> Sink:
    if isinstance(target, MqttAddress):
        return MqttSink(target, bed.name, bed.losses)
    return LslSink(target, bed.name)


def _bed_name(address: MqttAddress | LslAddress | Path) -> str:
    if isinstance(address, Path):
        return address.stem
    if isinstance(address, LslAddress):
        return address.name or "bed"
    return address.topic.removesuffix("/ecg").strip("/").rpartition("/")[2] or "bed"

"""`fwave monitor`: one bed, wired to its source and sinks."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from dsp import InputError
from fwave.config.plan import Options, make_plan, warn_of_endless_wait
from fwave.live.display import BedWithResults, displaying
from fwave.live.outputs import on_terminal, publisher, result_sinks
from fwave.live.ward import monitor_ward
from fwave.live.web import NO_WEB, WebOptions
from fwave.runtime import DONE, FAILED, alongside, prepare_for_real_time
from replay_tools.players.playback import Playback
from replay_tools.readers import open_recording
from replay_tools.recording import Recording
from streamer.address import (
    LslAddress,
    MqttAddress,
    parse_belt_source,
    parse_marker_source,
    parse_publish_target,
    parse_source,
)
from streamer.bed.bed import Bed
from streamer.bed.live_belt import LiveBelt
from streamer.bed.loop import run_bed
from streamer.broker_access import ANONYMOUS, MqttAccess
from streamer.contracts import BREATHING, Sink, Source
from streamer.lsl.markers import LslMarkers
from streamer.lsl.source import LslSource
from streamer.mqtt.faults import check_access
from streamer.mqtt.source import MqttSource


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
    forget_after_s: float | None = None,
    jobs: int | None = None,
    web: WebOptions = NO_WEB,
) -> int:
    """Run one bed, or hand a ward on, and return the exit status."""
    address = parse_source(source_text, access)
    targets = list(dict.fromkeys(parse_publish_target(text, access) for text in publish))
    belt = parse_belt_source(options.device.resp, address, access)
    if isinstance(belt, MqttAddress):
        check_access(belt)
    live = not isinstance(address, Path)
    if live and speed is not None:
        raise InputError("--speed applies only to a file; leave it out for a live source")
    if isinstance(address, MqttAddress) and address.is_ward:
        if markers is not None:
            raise InputError("--markers steers one bed; name that bed's topic, without +")
        return await monitor_ward(
            stop,
            address,
            options,
            belts=belt if isinstance(belt, MqttAddress) else None,
            targets=targets,
            out=out,
            duration_s=duration_s,
            forget_after_s=forget_after_s,
            jobs=jobs,
            web=web,
        )
    for option, value in (("--forget-after", forget_after_s), ("--jobs", jobs)):
        if value is not None:
            raise InputError(f"{option} applies only to a ward, whose topic has a +")
    if isinstance(address, LslAddress) and address in targets:
        raise InputError(f"{address} is the source; publish under another name")
    if markers is not None and not live:
        raise InputError("--markers applies only to a live source; a file brings its own")
    listener = None if markers is None else LslMarkers(parse_marker_source(markers))
    source, recording = _open(address, options, speed or 1.0)
    plan = make_plan(options, _bed_name(address), recording, out=out)
    unattended = not (plan.steered or listener or on_terminal())
    if unattended:
        warn_of_endless_wait(plan.protocol)
    bed = BedWithResults(
        plan.bed,
        plan.settings,
        patient=plan.patient,
        protocol=plan.protocol,
        resp=plan.resp,
        start_s=0.0 if unattended else None,
        cues=plan.cues,
        cued_floors=plan.cued_floors,
        live=live,
        duration_s=duration_s or math.inf,
    )
    bed.belt = open_belt(belt, address) if belt else None
    publishers = [publisher(target, bed) for target in targets]
    files = result_sinks(out, bed)
    async with (
        displaying(
            bed,
            str(address),
            stop,
            attended=on_terminal(),
            ends_with_reader=not (files or publishers),
            out=out,
            from_file=not live,
            web=web,
        ) as displays,
        alongside(stop, listener.follow(bed.marker)) if listener else nullcontext(),
    ):
        lossless = [] if live else files if on_terminal() else [*files, displays[0]]
        return await watch(source, bed, [*publishers, *displays, *files], stop, lossless=lossless)


async def watch(
    source: Source,
    bed: Bed,
    sinks: Sequence[Sink],
    stop: asyncio.Event,
    *,
    lossless: Sequence[Sink] = (),
) -> int:
    """Run the bed, and return the exit status."""
    with prepare_for_real_time():
        whole = await run_bed(source, bed, sinks, stop=stop, lossless=lossless)
    return DONE if whole else FAILED


def open_belt(belt: MqttAddress | LslAddress, ecg: MqttAddress | LslAddress | Path) -> LiveBelt:
    """The options that describe a device are the ECG's, so a belt has to describe itself."""
    if isinstance(belt, MqttAddress):
        return LiveBelt(str(belt), MqttSource(belt, signal=BREATHING))
    source = LslSource(belt, signal=BREATHING)
    return LiveBelt(str(belt), source, shares_clock=isinstance(ecg, LslAddress))


def _open(
    address: MqttAddress | LslAddress | Path, options: Options, speed: float
) -> tuple[Source, Recording | None]:
    if isinstance(address, Path):
        recording = open_recording(address, options.device_for(address))
        return Playback(recording, speed=speed), recording
    if isinstance(address, MqttAddress):
        check_access(address)
        return MqttSource(address, options.device), None
    return LslSource(address, options.device), None


def _bed_name(address: MqttAddress | LslAddress | Path) -> str:
    if isinstance(address, Path):
        return address.stem
    if isinstance(address, LslAddress):
        return address.name or "bed"
    return address.topic.removesuffix("/ecg").strip("/").rpartition("/")[2] or "bed"

"""`fwave monitor` on a topic with `+`: every bed that appears, each wired as one bed would be."""

import asyncio
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dsp import InputError
from fwave.config.plan import Options, make_plan, warn_of_endless_wait
from fwave.live.outputs import Piped, Target, on_terminal, publisher, result_sinks
from fwave.live.ward_log import naming_beds_in_logs
from fwave.live.web import WebOptions, announce, serving
from fwave.runtime import DONE, FAILED, alongside, cores, prepare_for_real_time
from sinks.files import folders
from streamer.address import LslAddress, MqttAddress
from streamer.bed.bed import Bed, link_log
from streamer.contracts import Sink
from streamer.limits import MAX_BEDS
from streamer.lsl.library import load_pylsl
from streamer.mqtt.faults import check_access
from streamer.ward.router import FORGET_AFTER_S, Ward
from streamer.ward.worker import BedRecipe

_FILES_FOR_A_BED = 16
_MOST_JOBS = 4  # beyond these, the process that reads the messages is the limit
_LATECOMERS_S = 2.0


async def monitor_ward(
    stop: asyncio.Event,
    address: MqttAddress,
    options: Options,
    *,
    belts: MqttAddress | None,
    targets: Sequence[Target],
    out: Path | None,
    duration_s: float | None,
    forget_after_s: float | None,
    jobs: int | None,
    web: WebOptions,
) -> int:
    """Run until stopped, or until every bed has had its duration, and return the exit status."""
    if options.bed is not None:
        raise InputError("each bed of a ward is named by its topic; leave out --bed")
    if options.patient is not None:
        raise InputError("--patient names one patient, and a ward has many; leave it out")
    for each in (address, *targets):
        check_access(each) if isinstance(each, MqttAddress) else load_pylsl()
    if out:
        folders.prepare(out)
    _allow_open_files(_FILES_FOR_A_BED * MAX_BEDS)
    async with AsyncExitStack() as stack:
        server = await stack.enter_async_context(serving(web, options.protocol, is_ward=True))
        links = server.access.links if server else None
        if attended := on_terminal():
            from sinks.dashboard import WardDashboard  # Textual is slow to import

            link_log.disabled = True
            dashboard = WardDashboard(
                str(address), lambda: ward.link, stop.set, out=out, web_links=links
            )
        else:
            warn_of_endless_wait(options.protocol)
            announce(links(None) if links else ())
            piped = Piped(None if targets or out or server else stop.set)

        def displays(
            name: str, topic: MqttAddress, on_cue: Callable[[str, str], None]
        ) -> Iterator[Sink]:
            yield dashboard.sink(name, topic, on_cue) if attended else piped
            if server:
                from sinks.bed_state.state import BedState

                folder = out and out / folders.safe_name(name)
                yield server.sink(BedState(name, str(topic), out=folder))

        make = partial(_make_bed, options, targets, out, duration_s or math.inf, attended)
        ward = Ward(
            address,
            BedRecipe(make, options.device, metrics_only=not (attended or server)),
            displays,
            belts=belts,
            jobs=jobs or min(cores(), _MOST_JOBS),
            forget_after_s=forget_after_s or FORGET_AFTER_S,
        )
        if attended:
            await stack.enter_async_context(dashboard.showing())
        if duration_s:
            await stack.enter_async_context(alongside(stop, _until_done(ward)))
        with prepare_for_real_time(), naming_beds_in_logs():
            await ward.run(stop)
    return DONE if ward.whole else FAILED


def _make_bed(
    options: Options,
    targets: Sequence[Target],
    out: Path | None,
    duration_s: float,
    attended: bool,
    name: str,
) -> tuple[Bed, list[Sink]]:
    """Called in the worker that will run the bed."""
    folder = out and out / folders.safe_name(name)
    plan = make_plan(options, name, out=folder)
    bed = Bed(
        name,
        plan.settings,
        patient=plan.patient,
        protocol=plan.protocol,
        resp=plan.resp,
        start_s=None if attended else 0.0,
        live=True,
        strict=False,
        duration_s=duration_s,
    )
    named = (
        replace(each, name=f"{each.name}-{name}") if isinstance(each, LslAddress) else each
        for each in targets
    )
    return bed, [*(publisher(target, bed) for target in named), *result_sinks(folder, bed)]


async def _until_done(ward: Ward) -> None:
    """Beds that start a little late are waited for."""
    quiet_s = 0.0
    while quiet_s < _LATECOMERS_S:
        await asyncio.sleep(0.1)
        quiet_s = quiet_s + 0.1 if ward.is_done else 0.0


def _allow_open_files(count: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

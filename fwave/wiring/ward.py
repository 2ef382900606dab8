"""`fwave monitor` on a topic with `+`: every bed that appears, each wired as one bed would be."""

import asyncio
import math
import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dsp import InputError
from fwave.config.plan import Options, make_plan, warn_of_endless_wait
from fwave.runtime import DONE, FAILED, alongside, cores, prepare_for_real_time
from fwave.wiring.outputs import Piped, Target, on_terminal, publisher, report_losses, result_sinks
from fwave.wiring.ward_log import naming_beds_in_logs
from sinks.files import folders
from streamer.address import LslAddress, MqttAddress
from streamer.analysis import LocalAnalysis, StartAnalysis
from streamer.bed.bed import Bed, link_log
from streamer.bed.loop import run_bed
from streamer.contracts import Sink, Source
from streamer.limits import MAX_BEDS
from streamer.lsl.library import load_pylsl
from streamer.mqtt.faults import check_access
from streamer.pool.processes import Pool
from streamer.ward.router import FORGET_AFTER_S, Ward

if TYPE_CHECKING:
    from sinks.dashboard import WardDashboard

_FILES_FOR_A_BED = 16
_MOST_JOBS = 4  # beyond these, the process that reads the messages is the limit
_LATECOMERS_S = 2.0


async def monitor_ward(
    stop: asyncio.Event,
    address: MqttAddress,
    options: Options,
    *,
    targets: Sequence[Target],
    out: Path | None,
    duration_s: float | None,
    forget_after_s: float | None,
    jobs: int | None,
) -> int:
    """Run until stopped, or until every bed has had its duration, and return the exit status."""
    if options.bed is not None:
        raise InputError("each bed of a ward is named by its topic; leave out --bed")
    for each in (address, *targets):
        check_access(each) if isinstance(each, MqttAddress) else load_pylsl()
    if out:
        folders.prepare(out)
    beds = _Beds(stop, options, targets, out, duration_s or math.inf)
    ward = Ward(address, options.device, beds.run, forget_after_s=forget_after_s or FORGET_AFTER_S)
    _allow_open_files(_FILES_FOR_A_BED * MAX_BEDS)
    async with AsyncExitStack() as stack:
        jobs = jobs or min(cores(), _MOST_JOBS)
        if jobs > 1 and sys.platform != "win32":  # where a socket cannot be standard input
            beds.analysis = (await stack.enter_async_context(Pool(jobs))).start
        if on_terminal():
            from sinks.dashboard import WardDashboard  # Textual is slow to import

            link_log.disabled = True
            beds.dashboard = WardDashboard(str(address), lambda: ward.link, on_quit=stop.set)
            await stack.enter_async_context(beds.dashboard.showing())
        else:
            warn_of_endless_wait(options.protocol)
        if duration_s:
            await stack.enter_async_context(alongside(stop, beds.all_done()))
        with prepare_for_real_time(), naming_beds_in_logs(address.broker, targets):
            await ward.run(stop)
    return DONE if beds.whole else FAILED


class _Beds:
    """Makes and runs each bed with its sinks."""

    def __init__(
        self,
        stop: asyncio.Event,
        options: Options,
        targets: Sequence[Target],
        out: Path | None,
        duration_s: float,
    ) -> None:
        self.dashboard: WardDashboard | None = None
        self.analysis: StartAnalysis = LocalAnalysis
        self.whole = True
        self._stop, self._options, self._targets, self._out = stop, options, targets, out
        self._duration_s = duration_s
        self._piped = Piped(None if targets or out else stop.set)
        self._running: set[Bed] = set()
        self._any_done = False

    async def run(self, name: str, address: MqttAddress, source: Source) -> None:
        plan = make_plan(self._options, name)
        bed = Bed(
            name,
            plan.settings,
            protocol=plan.protocol,
            start_s=None if self.dashboard else 0.0,
            live=True,
            strict=False,
            duration_s=self._duration_s,
            analysis=self.analysis,
        )
        self._running.add(bed)
        whole = False
        try:
            whole = await run_bed(source, bed, self._sinks(bed, address), stop=self._stop)
        finally:
            self._running.remove(bed)
            self.whole &= whole
            self._any_done |= bed.done
            report_losses(bed)

    async def all_done(self) -> None:
        """Return once some bed has had its duration, and no other has been under way for a bit."""
        quiet_s = 0.0
        while quiet_s < _LATECOMERS_S:
            await asyncio.sleep(0.1)
            idle = self._any_done and not any(bed.has_run for bed in self._running)
            quiet_s = quiet_s + 0.1 if idle else 0.0

    def _sinks(self, bed: Bed, address: MqttAddress) -> list[Sink]:
        display = self.dashboard.sink(bed, str(address)) if self.dashboard else self._piped
        files = result_sinks(self._out and self._out / folders.safe_name(bed.name), bed)
        targets = (
            replace(each, name=f"{each.name}-{bed.name}") if isinstance(each, LslAddress) else each
            for each in self._targets
        )
        return [*(publisher(target, bed) for target in targets), display, *files]


def _allow_open_files(count: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

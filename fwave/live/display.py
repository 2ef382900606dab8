"""What one bed shows while it runs, and what it leaves on the terminal afterwards."""

import asyncio
import logging
import sys
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from fwave.live.outputs import Piped
from fwave.live.web import NO_WEB, WebOptions, announce, serving
from sinks.files import folders
from sinks.run_results import RUNS_KEPT, RunResults, print_results
from sinks.web.access import WebLink
from streamer.bed.bed import Bed, link_log
from streamer.contracts import BedItem, RunEnded, RunStarted, Sink, SourceItem

log = logging.getLogger(__name__)

_CHECK_TERMINAL_S = 0.5


class BedWithResults(Bed):
    """Remembers its runs' results. A sink could not: it would keep alive a bed with no outputs."""

    @cached_property
    def runs(self) -> deque[RunResults]:
        """The runs so far, oldest first."""
        return deque(maxlen=RUNS_KEPT)

    def take(self, item: SourceItem) -> Iterator[BedItem]:
        """As for any bed."""
        for result in super().take(item):
            if isinstance(result, RunStarted):
                self.runs.append(RunResults(result))
            yield result

    def finish(self) -> Iterator[BedItem]:
        """As for any bed."""
        for result in super().finish():
            if isinstance(result, RunEnded):
                self.runs[-1].ended = result
            yield result


@asynccontextmanager
async def displaying(
    bed: BedWithResults,
    source: str,
    stop: asyncio.Event,
    *,
    attended: bool,
    ends_with_reader: bool,
    notice: str | None = None,
    out: Path | None = None,
    replay: bool = False,
    from_file: bool = False,
    web: WebOptions = NO_WEB,
) -> AsyncIterator[list[Sink]]:
    """The dashboard if attended, or else JSON lines; then any web pages. Run the bed inside."""
    about: dict[str, Any] = {"patient": bed.patient, "out": out, "replay": replay}
    async with serving(web, bed.protocol, is_ward=False) as server:
        pages, links = list[Sink](), list[WebLink]()
        if server:
            from sinks.bed_state.state import BedState

            pages.append(server.sink(BedState(bed.name, source, from_file=from_file, **about)))
            links = server.access.links(bed.name)
        if attended:
            from sinks.dashboard import Dashboard  # Textual is slow to import

            link_log.disabled = True
            if links and not links[0].has_token:
                notice = f"{notice or ''}  Pages: {links[0].url} and {links[1].url}".strip()
            dashboard = Dashboard(
                bed.name,
                source=source,
                notice=notice,
                on_quit=stop.set,
                on_cue=bed.cue,
                from_file=from_file,
                links=links,
                **about,
            )
            async with dashboard.showing():
                yield [dashboard, *pages]
                if from_file and not (stop.is_set() or bed.done):
                    dashboard.quit_at_next_key()
                    await _while_keys_can_come(stop)
        else:
            if notice:
                log.info("%s", notice)
            announce(links)
            yield [Piped(stop.set if ends_with_reader and not pages else None), *pages]
    if out:
        for run in bed.runs:
            with suppress(OSError):
                run.folder = folders.folder_of_run(out, run.started)
    print_results(bed.runs, sys.stdout if attended else sys.stderr)


async def _while_keys_can_come(stop: asyncio.Event) -> None:
    """A closed terminal does not always send a signal."""
    while sys.stdin and sys.stdin.isatty() and not stop.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _CHECK_TERMINAL_S)

"""The sinks that the command line asks for."""

import logging
import sys
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from sinks.files.recorder import Recorder
from sinks.files.result_files import ResultFiles
from sinks.publish.json_lines import JsonLines
from sinks.publish.lsl import LslSink
from sinks.publish.mqtt import MqttSink
from streamer.address import LslAddress, MqttAddress
from streamer.bed.bed import Bed
from streamer.contracts import BedItem, RecordingState, Sink

log = logging.getLogger(__name__)

Target = MqttAddress | LslAddress


def on_terminal() -> bool:
    """Whether there is a dashboard, and so an operator with keys."""
    return sys.stdout.isatty()


def publisher(target: Target, bed: Bed) -> Sink:
    """The sink for one --publish."""
    if isinstance(target, MqttAddress):
        return MqttSink(target, bed.name, bed.losses)
    return LslSink(target, bed.name)


def result_sinks(folder: Path | None, bed: Bed) -> list[Sink]:
    """The sinks for --out."""
    if folder is None:
        return []

    def show(state: RecordingState) -> None:
        bed.recording = state

    return [ResultFiles(folder, bed.losses), Recorder(folder, bed.losses, show)]


class Piped(JsonLines):
    """Standard output, whose reader may leave without that being a failure, as `head` does.

    Args:
        stop: Called when the reader has left. None where there are other outputs to go on.
    """

    def __init__(self, stop: Callable[[], None] | None) -> None:
        super().__init__(sys.stdout)
        self._stop = stop
        self._left = False

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Write until the items end, or pass them over once nobody reads."""
        try:
            await super().run(items)
        except BrokenPipeError:
            if self._stop:
                self._stop()
            elif not self._left:
                log.warning("standard output was closed; the other outputs go on")
            self._left = True
            async for _ in items:
                pass

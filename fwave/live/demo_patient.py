"""A simulated patient who watches the pacer."""

import itertools
import math
from collections.abc import AsyncIterator, Iterator

from dsp import Position, Step
from replay_tools.recording import Recording
from replay_tools.simulator import Patient, Simulator
from streamer.contracts import BedItem, Block, Origin, StreamInfo

_CATCH_UP_S = 2.0


class DemoPatient(Recording):
    """A recording without an end, and a sink too: it follows the phase that the bed has reached.

    Args:
        paced_modulation_hz: The modulation while there is a pacer. By default, the patient's own.
    """

    name = "simulated patient"

    def __init__(self, patient: Patient, paced_modulation_hz: float | None = None) -> None:
        self._free_hz = patient.modulation_hz
        self._paced_hz = self._free_hz if paced_modulation_hz is None else paced_modulation_hz
        self._simulator = Simulator(patient)
        self._position = Position(None, 0, None)
        origin = Origin(self.name, replay=True)
        self.info = StreamInfo(self._simulator.fs, tuple(self._simulator.channels), origin=origin)

    def wants(self, item: BedItem) -> bool:
        """Steps, for their position."""
        return isinstance(item, Step)

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Watch the bed."""
        async for item in items:
            if isinstance(item, Step):
                self._position = item.position

    def blocks(self) -> Iterator[Block]:
        """A second at a time, each breathed to the pacer as last seen."""
        rows = round(self.info.fs)
        for index in itertools.count(0, rows):
            second = self._simulator.read_with_truth(rows)
            rate_hz = _rate_hz(self._position, second.time_s[-1], second.resp_phase_rad[-1])
            self._simulator.pace_breathing(rate_hz)
            self._simulator.set_modulation(self._free_hz if rate_hz is None else self._paced_hz)
            yield Block(index, second.samples)


def _rate_hz(position: Position, now_s: float, phase_rad: float) -> float | None:
    """Hurry or linger until the lungs are empty just as the pacer says to breathe in."""
    pacer_hz = position.phase.pacer_hz if position.phase else None
    if pacer_hz is None:
        return None
    pacer_turns = pacer_hz * (now_s - position.start_s) - 0.25  # volume is the phase's sine
    behind = math.remainder(pacer_turns - phase_rad / math.tau, 1)
    return max(pacer_hz / 2, pacer_hz + behind / _CATCH_UP_S)

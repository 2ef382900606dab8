"""What the overview and a close view hold, ready for JSON. Times count from the first sample."""

import math
from typing import Literal, Self

import numpy as np
from msgspec import Struct

from dsp import Array, Beat, Event
from sinks.files.summary import Stretch

SHORTEST_S, LONGEST_S = 2, 120  # of a close view


class Curve(Struct, frozen=True):
    """Value n belongs at `start_s + n * step_s`, and None leaves a gap.

    Attributes:
        highs: Only where the samples were too dense to send. Each step then stands for several
            samples, of which `values` has the lowest and this the highest.
    """

    start_s: float
    step_s: float
    values: list[float | None]
    highs: list[float | None] | None = None

    @classmethod
    def of(cls, start_s: float, step_s: float, values: Array, most: int | None = None) -> Self:
        """With at most `most` steps. No peak is lost by that."""
        if most is None or len(values) <= most:
            return cls(start_s, step_s, _listed(values))
        each = math.ceil(len(values) / most)
        firsts = np.arange(0, len(values), each)
        lows, highs = (_listed(extreme.reduceat(values, firsts)) for extreme in (np.fmin, np.fmax))
        return cls(start_s + step_s * (each - 1) / 2, step_s * each, lows, highs)


def _listed(values: Array) -> list[float | None]:
    return [x if math.isfinite(x) else None for x in values.astype(float).round(3).tolist()]


class Remark(Struct, frozen=True):
    """Something about a stretch: `cause` for a program, and `text` for a person.

    `cause` is a `withheld_cause`, "caution", "noise", or "unknown" in a folder that stored none.
    """

    start_s: float
    end_s: float
    cause: str
    text: str


class PhaseView(Struct, frozen=True, kw_only=True):
    """A phase. `afr_hz`, `rate` and `modulation` are results, which a blind review hides."""

    name: str
    start_s: float
    end_s: float
    lead: str | None
    pacer_hz: float | None
    cautions: list[str]
    afr_hz: float | None
    rate: str
    modulation: str


class Overview(Struct, frozen=True, kw_only=True):
    """The whole recording, in a size that does not grow with its length.

    Attributes:
        channels: Every channel of the source. `belt` is the one taken as the breathing, if any.
        afr_hz: The running fibrillatory rate.
        usable: The share of each step in which that rate was given.
        withheld: When it was not, and why. If there are very many stretches, the longest.
        withheld_s: The seconds for each cause, with none left out.
        cautions: When the modulation may not have been atrial.
        looks: The stretches that deserve a look, in order of time. None of them is excluded.
    """

    bed: str
    patient: str | None
    complete: bool
    duration_s: float
    channels: list[str]
    belt: str | None
    phases: list[PhaseView]
    afr_hz: Curve
    usable: Curve
    withheld: list[Remark]
    withheld_s: dict[str, int]
    cautions: list[Remark]
    events: list[Event]
    events_left_out: int
    excluded: list[Stretch]
    looks: list[Remark]


class Ecg(Struct, frozen=True, kw_only=True):
    """The raw ECG of a close view.

    Attributes:
        state: "reading" until this stretch has been reached, so ask again. "absent" is final.
        note: What to say in its place, unless it is ready.
        available: The leads that can be asked for.
        leads_uv: Those that were asked for, or else the analysed one.
    """

    state: Literal["ready", "reading", "absent"]
    note: str | None = None
    available: list[str] = []
    leads_uv: dict[str, Curve] = {}


class FwaveSpectrum(Struct, frozen=True, kw_only=True):
    """Of the f-waves in a close view, of which `seconds` were usable."""

    frequency_hz: list[float]
    power_uv2_per_hz: list[float]
    seconds: float


class CloseView(Struct, frozen=True, kw_only=True):
    """A stretch of 2 s to 2 min.

    Attributes:
        fwave_leads: The leads that `fwave_uv` came from, in order; nearly always one.
        breathing: In standard deviations. It has no values in a folder from before 0.3.0.
        pacer: From 0 at the start of breathing in to 1 at its end.
        spectrum: None with under a second of f-waves.
        phase: The one that holds the view's middle. Its `afr_hz` is the reported rate.
        running_afr_hz: The running rate at the view's end.
    """

    start_s: float
    end_s: float
    ecg: Ecg
    beats: list[Beat]
    fwave_leads: list[str]
    fwave_uv: Curve
    frequency_hz: Curve
    breathing: Curve
    pacer: Curve
    spectrum: FwaveSpectrum | None
    phase: PhaseView | None
    running_afr_hz: float | None
    withheld: list[Remark]
    events: list[Event]
    excluded: list[Stretch]

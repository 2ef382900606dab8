"""Incremental signal processing: no I/O, no asyncio and no clock."""

from dsp.analyzer import Analyzer
from dsp.core.signals import Array
from dsp.errors import InputError
from dsp.protocol import Cue, Phase, Position, Protocol
from dsp.results import Beat, Event, Metrics, PhaseSummary, SettledBreathing, Spectrum, Step, Trace
from dsp.settings import Settings

__all__ = [
    "Analyzer",
    "Array",
    "Beat",
    "Cue",
    "Event",
    "InputError",
    "Metrics",
    "Phase",
    "PhaseSummary",
    "Position",
    "Protocol",
    "Settings",
    "SettledBreathing",
    "Spectrum",
    "Step",
    "Trace",
]

"""Incremental signal processing: no I/O, no asyncio and no clock."""

from dsp.analyzer import Analyzer
from dsp.errors import InputError
from dsp.results import Array, Beat, Event, Metrics, PhaseSummary, Spectrum, Step, Trace
from dsp.session.protocol import Cue, Phase, Position, Protocol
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
    "Spectrum",
    "Step",
    "Trace",
]

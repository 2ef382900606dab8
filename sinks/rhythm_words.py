"""The rhythm in the words that every display uses."""

from collections.abc import Sequence

from dsp import PhaseSummary
from dsp.results import Measures

_RHYTHMS = {"af": "AF", "not_af": "not AF", "unknown": "unknown"}


def rhythm_name(measures: Measures) -> str:
    """What to call fwave's own verdict."""
    return "flutter" if measures.flutter_hz else _RHYTHMS[measures.rhythm]


def rhythm_with_rate(measures: Measures) -> str:
    """The same, with the atrial rate if it is flutter."""
    rate = f" {measures.flutter_hz:.2f} Hz" if measures.flutter_hz else ""
    return rhythm_name(measures) + rate


def flutter_rate(hz: float) -> str:
    """In hertz, and per minute as clinicians count it."""
    return f"{hz:.2f} Hz ({60 * hz:.0f}/min)"


def overruled_sentence(phases: Sequence[PhaseSummary]) -> str:
    """What to say of a run in which the operator vouched for AF."""
    verdicts = ", ".join(f"{rhythm_with_rate(phase)} in {phase.name}" for phase in phases)
    own = f" Its own verdict was {verdicts}." if verdicts else ""
    return f"The operator vouched for AF, so fwave's verdict on the rhythm was overruled.{own}"

"""The rhythm in the words that every display uses."""

from collections.abc import Sequence

from dsp import PhaseSummary
from dsp.results import Measures

_RHYTHMS = {"af": "AF", "not_af": "not AF", "unknown": "unknown"}


def rhythm_name(measures: Measures) -> str:
    """What to call fwave's own verdict."""
    return _RHYTHMS[measures.rhythm]


def overruled_sentence(phases: Sequence[PhaseSummary]) -> str:
    """What to say of a run in which the operator vouched for AF."""
    verdicts = ", ".join(f"{rhythm_name(phase)} in {phase.name}" for phase in phases)
    own = f" Its own verdict was {verdicts}." if verdicts else ""
    return f"The operator vouched for AF, so fwave's verdict on the rhythm was overruled.{own}"

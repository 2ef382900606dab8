"""How far a session got through its protocol."""

from collections import Counter
from collections.abc import Sequence

from dsp import PhaseSummary, Protocol


def phases_not_run(protocol: Protocol | None, phases: Sequence[PhaseSummary]) -> list[str]:
    """The names of the protocol's phases that never began, in its order."""
    begun = Counter(phase.name.casefold() for phase in phases if not phase.abandoned)
    missing = []
    for planned in protocol.phases if protocol else ():
        begun[planned.name.casefold()] -= 1  # a protocol may use one name twice
        if begun[planned.name.casefold()] < 0:
            missing.append(planned.name)
    return missing

"""Hold each cue until signal time reaches it."""

import bisect

from dsp.ecg.channels import Montage
from dsp.session.protocol import Cue


class CueQueue:
    """Cues in order of time. Those for the lead are taken apart, as an earlier stage needs them."""

    def __init__(self, montage: Montage) -> None:
        self._montage = montage
        self._cues: dict[bool, list[Cue]] = {True: [], False: []}

    def add(self, cue: Cue, now_s: int) -> Cue:
        """Returns the cue as it counts. Raises InputError for an unknown lead."""
        if cue.kind == "lead" and cue.text:
            self._montage.find(cue.text)
        cue = Cue(max(cue.t, now_s), cue.kind, cue.text)
        bisect.insort(self._cues[cue.kind == "lead"], cue, key=lambda each: each.t)
        return cue

    def take_due(self, now_s: float, *, for_lead: bool = False) -> list[Cue]:
        """Remove and return the cues up to and including `now_s`."""
        cues = self._cues[for_lead]
        count = bisect.bisect(cues, now_s, key=lambda cue: cue.t)
        due, cues[:count] = cues[:count], []
        return due

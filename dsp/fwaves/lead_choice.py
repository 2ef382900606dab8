"""Choose the lead to analyse, and the leads that help to clean it."""

from collections.abc import Sequence

from dsp.core.signals import Array
from dsp.ecg.channels import standard_lead

FOCUS_LEADS = 3

_NEXT_BEST = ("V1", "V", "V2", "II", "III", "aVF")
_V1_FAVOUR = 1.6
_MARGIN = 1.15
_FAULT_S, _CHALLENGE_S, _DWELL_S = 3, 15, 60


class LeadChoice:
    """V1 while it is good, otherwise the lead with the clearest f-waves.

    A faulty lead is left after 3 s. Otherwise a rival must be clearly better for 15 s on end,
    and such changes are at least a minute apart.

    Attributes:
        focus: The analysed lead, then its helpers.
        pinned: Whether the user chose the lead, so that it is never left.
    """

    def __init__(self, names: Sequence[str], pinned: int | None) -> None:
        standard = [standard_lead(name) for name in names]
        self._favour = [_V1_FAVOUR if name == "V1" else 1.0 for name in standard]
        rank = [_NEXT_BEST.index(name) if name in _NEXT_BEST else 99 for name in standard]
        order = sorted(range(len(names)), key=lambda lead: (lead != pinned, rank[lead]))
        self.focus = tuple(order[:FOCUS_LEADS])
        self.pinned = pinned is not None
        self._faulty_s = [0] * len(names)
        self._sound_s = [_CHALLENGE_S] * len(names)
        self._beaten_s = [0] * len(self.focus)
        self._calm_s = _DWELL_S

    @property
    def lead(self) -> int:
        """The position of the analysed lead."""
        return self.focus[0]

    def pin(self, lead: int | None) -> None:
        """Analyse this lead whatever happens, or with None choose again."""
        self.pinned = lead is not None
        if lead is not None:
            self._swap(self.lead, lead)

    def _swap(self, holder: int, rival: int) -> None:
        swap = {holder: rival, rival: holder}
        self.focus = tuple(swap.get(lead, lead) for lead in self.focus)

    def push(self, clarity: Array, faults: Sequence[str | None], *, compare: bool) -> None:
        """Take each lead's state for one second. Without f-waves there is nothing to `compare`."""
        self._calm_s += 1
        for lead, fault in enumerate(faults):
            self._faulty_s[lead] = self._faulty_s[lead] + 1 if fault else 0
            self._sound_s[lead] = 0 if fault else min(self._sound_s[lead] + 1, _CHALLENGE_S)
        grounds = zip(clarity.tolist(), self._favour, self._sound_s, strict=True)
        merit = [(clear + 0.01) * favour * sound_s for clear, favour, sound_s in grounds]
        for place in range(self.pinned, len(self.focus)):
            holder, rivals = self.focus[place], merit.copy()
            for taken in self.focus if place else self.focus[:1]:
                rivals[taken] = 0
            rival = rivals.index(max(rivals))
            beaten = compare and rivals[rival] > _MARGIN * merit[holder]
            self._beaten_s[place] = (self._beaten_s[place] + 1) * bool(beaten)
            failed = self._faulty_s[holder] >= _FAULT_S and self._sound_s[rival] >= _FAULT_S
            outdone = self._beaten_s[place] >= _CHALLENGE_S and self._calm_s >= _DWELL_S
            if rivals[rival] > 0 and (failed or outdone):
                self._swap(holder, rival)
                self._beaten_s[place] = 0
                if place == 0 and not failed:
                    self._calm_s = 0

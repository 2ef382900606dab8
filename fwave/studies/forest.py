"""Lay out the forest plot: each patient's swing and the group's, all phases on one scale."""

from dataclasses import dataclass

import numpy as np

from fwave.studies.review import Review

_LEAST_REACH_HZ = 0.1


@dataclass(frozen=True, slots=True)
class Row:
    """A swing with its 95% interval, in hertz. `style` is "patient", "flagged" or "pooled"."""

    label: str
    style: str
    value: float
    low: float
    high: float


def forests(review: Review) -> dict[str, list[Row]]:
    """The rows of each phase in which anyone has a swing."""
    found = {}
    for number, name in enumerate(review.cohort.phases):
        rows = []
        for patient in review.cohort.patients:
            if not (phase := patient.phase(name)):
                continue
            value, low, high = (
                phase.modulation_hz,
                phase.modulation_low_hz,
                phase.modulation_high_hz,
            )
            if value is not None and low is not None and high is not None:
                style = "flagged" if patient.name in review.flags else "patient"
                rows.append(Row(patient.name, style, value, low, high))
        for label, answer in (("The group", review.answer), ("Without flagged", review.unflagged)):
            if answer and (pooled := answer.swings[number].pooled):
                rows.append(Row(label, "pooled", pooled.value, pooled.low, pooled.high))
        if rows:
            found[name] = rows
    return found


def reach_hz(found: dict[str, list[Row]]) -> float:
    """The end of the scale. It holds every estimate, but may cut an unusually wide interval."""
    rows = [row for each in found.values() for row in each]
    if not rows:
        return _LEAST_REACH_HZ
    usual = 3 * float(np.median([row.high for row in rows]))
    ends = (
        row.high if row.style == "pooled" else max(row.value, min(row.high, usual)) for row in rows
    )
    return max(_LEAST_REACH_HZ, 1.05 * max(ends))

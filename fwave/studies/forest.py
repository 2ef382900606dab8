"""The rows of the forest plot, which the page and the journal's figure both draw."""

from dataclasses import dataclass, replace

import numpy as np

from fwave.studies.findings import DECIMALS, Review, estimate, place
from sinks.formatting import Estimate, modulation

_LEAST_REACH_HZ = 0.1


@dataclass(frozen=True, slots=True)
class ForestRow:
    """One line of the forest plot. `style` is "patient", "flagged" or "pooled"."""

    label: str
    style: str
    estimate: Estimate


Forests = dict[str, list[ForestRow]]


def forests(review: Review) -> Forests:
    """The rows of each phase and visit in which anyone has a modulation, group by group."""
    groups, found = review.cohort.groups, {}
    for row, *_ in review.answer.lists["pooled"]:
        if row.cell.group:
            continue
        rows = []
        for group in (*groups, None):
            pooled = review.answer.modulations[row.cell._replace(group=group)].pooled
            # Without a line of their own group, patients would seem to belong to the next.
            whose = f" ({group})" if group and not pooled else ""
            for ((patient, phase),) in row.people:
                if patient.group == group and (own := modulation(phase)):
                    style = "flagged" if patient.label in review.flags else "patient"
                    rows.append(
                        ForestRow(patient.name + whose, style, replace(own, decimals=DECIMALS))
                    )
            if pooled:
                label = group or ("Everyone" if groups else "The group")
                rows.append(ForestRow(label, "pooled", estimate(pooled)))
        if review.unflagged and (pooled := review.unflagged.modulations[row.cell].pooled):
            rows.append(ForestRow("Without flagged", "pooled", estimate(pooled)))
        if rows:
            found[place(row.cell)] = rows
    return found


def reach_hz(found: Forests) -> float:
    """The end of the scale. It holds every estimate, but may cut an unusually wide interval."""
    rows = [row for each in found.values() for row in each]
    if not rows:
        return _LEAST_REACH_HZ
    usual = 3 * float(np.median([row.estimate.high for row in rows]))
    ends = (
        row.estimate.high
        if row.style == "pooled"
        else max(row.estimate.value, min(row.estimate.high, usual))
        for row in rows
    )
    return max(_LEAST_REACH_HZ, 1.05 * max(ends))

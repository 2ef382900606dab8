"""cohort.html: the findings and the forest plot, in one file that fetches and runs nothing."""

from dataclasses import dataclass, replace
from pathlib import Path

import jinja2
import numpy as np

from fwave.studies.findings import DECIMALS, Review, estimate, place
from fwave.studies.patients import Cohort
from sinks.formatting import Estimate, modulation, printable
from sinks.report import svg
from streamer.version import SOFTWARE_VERSION

_LEAST_REACH_HZ = 0.1


@dataclass(frozen=True, slots=True)
class ForestRow:
    """One line of the forest plot. `style` is "patient", "flagged" or "pooled"."""

    label: str
    style: str
    estimate: Estimate


def write(review: Review, statistics: str, path: Path) -> None:
    """`statistics` is the text of the papers' tests."""
    environment = jinja2.Environment(
        # The second folder has the style sheet of a patient's report.
        loader=jinja2.FileSystemLoader([Path(__file__).parent, Path(svg.__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forests = _forests(review)
    reach_hz = _reach_hz(forests)
    page = environment.get_template("cohort.html.j2").render(
        review=review,
        forests=forests,
        reach=reach_hz,
        ticks=svg.ticks(0, reach_hz, 6),
        missing=_missing(review.cohort),
        absent=_absent(review.cohort),
        statistics=statistics,
        software=SOFTWARE_VERSION,
    )
    path.write_text("\n".join(map(printable, page.split("\n"))), encoding="utf-8")


def _missing(cohort: Cohort) -> list[tuple[str, str, str]]:
    """Each patient without a modulation, the phases that lack it, and why."""
    found: dict[tuple[str, str], list[str]] = {}
    for patient in cohort.patients:
        for name in cohort.phases:
            phase = patient.phase(name)
            if phase is None or phase.modulation_hz is None:
                why = phase.withheld.get("modulation_hz", "withheld") if phase else "no such phase"
                found.setdefault((patient.label, why), []).append(name)
    return [(patient, ", ".join(names), why) for (patient, why), names in found.items()]


def _absent(cohort: Cohort) -> dict[str, list[str]]:
    """Who lacks each visit, and who has no group."""
    found = {
        f"Without the visit {visit}, and so in no comparison with it": [
            name for name, visits in cohort.people.items() if visit not in visits
        ]
        for visit in cohort.visits
    }
    ungrouped = [each.label for each in cohort.patients if cohort.groups and not each.group]
    found["Without a group, and so in no comparison of groups"] = ungrouped
    return {why: names for why, names in found.items() if names}


def _forests(review: Review) -> dict[str, list[ForestRow]]:
    """The rows of each phase and visit in which anyone has a modulation, group by group."""
    groups, found = review.cohort.groups, {}
    for row, *_ in review.answer.lists["pooled"]:
        if row.cell.group:
            continue
        rows = []
        for group in (*groups, None):
            for ((patient, phase),) in row.people:
                if patient.group == group and (own := modulation(phase)):
                    style = "flagged" if patient.label in review.flags else "patient"
                    rows.append(ForestRow(patient.name, style, replace(own, decimals=DECIMALS)))
            if pooled := review.answer.modulations[row.cell._replace(group=group)].pooled:
                label = group or ("Everyone" if groups else "The group")
                rows.append(ForestRow(label, "pooled", estimate(pooled)))
        if review.unflagged and (pooled := review.unflagged.modulations[row.cell].pooled):
            rows.append(ForestRow("Without flagged", "pooled", estimate(pooled)))
        if rows:
            found[place(row.cell)] = rows
    return found


def _reach_hz(found: dict[str, list[ForestRow]]) -> float:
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

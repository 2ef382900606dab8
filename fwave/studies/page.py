"""cohort.html: the findings and the forest plot, in one file that fetches and runs nothing."""

from pathlib import Path

import jinja2

from fwave.studies import forest
from fwave.studies.findings import Review
from fwave.studies.patients import Cohort
from sinks.formatting import printable
from sinks.report import svg
from streamer.version import SOFTWARE_VERSION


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
    forests = forest.forests(review)
    reach_hz = forest.reach_hz(forests)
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

"""cohort.html: a single file with no script, which fetches nothing."""

from pathlib import Path

import jinja2

from fwave.studies import forest
from fwave.studies.patients import Cohort
from fwave.studies.review import Review
from sinks.formatting import printable
from sinks.report import svg
from streamer.version import SOFTWARE_VERSION


def write(review: Review, account: str, path: Path) -> None:
    """`account` is the text of the papers' tests."""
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
        account=account,
        software=SOFTWARE_VERSION,
    )
    path.write_text("\n".join(map(printable, page.split("\n"))), encoding="utf-8")


def _missing(cohort: Cohort) -> list[tuple[str, str, str]]:
    """Each patient without a swing, the phases that lack it, and why."""
    found: dict[tuple[str, str], list[str]] = {}
    for patient in cohort.patients:
        for name in cohort.phases:
            phase = patient.phase(name)
            if phase is None or phase.modulation_hz is None:
                why = phase.withheld.get("modulation_hz", "withheld") if phase else "no such phase"
                found.setdefault((patient.name, why), []).append(name)
    return [(patient, ", ".join(names), why) for (patient, why), names in found.items()]

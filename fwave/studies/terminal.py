"""What `fwave cohort` prints."""

from pathlib import Path

from fwave.studies.review import Review
from sinks.formatting import printable


def lines(review: Review, out: Path, room: int) -> list[str]:
    """The answer in at most `room` lines; the findings that do not fit are left to the page."""
    answer = review.answer
    findings = [
        f"  {each.subject}: {each.verdict}. {each.numbers}. {each.caution}".rstrip()
        for each in (*answer.swings, *answer.swing_changes, *answer.rate_changes)
        if each.pooled
    ]
    counts = f"{review.counts} {review.warning or ''}".rstrip()
    shown = findings[: room - 3]
    more = f"{len(findings) - len(shown)} more results" if shown != findings else "the details"
    saved = f"Saved in {out}. Open {out / 'cohort.html'} for {more}."
    return [printable(line) for line in (answer.headline, *shown, counts, saved)]

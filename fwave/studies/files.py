"""Save a study's results as its page, tables and figures."""

from pathlib import Path

from dsp import InputError
from fwave.studies import findings, page, paper, plot, statistics_text, tables
from fwave.studies.results import Results
from sinks.formatting import printable


def write(results: Results, out: Path) -> findings.Review:
    """Write every file into `out`, and return what the page tells."""
    cohort = results.cohort
    review = findings.Review(results)
    lines = statistics_text.lines(cohort, results.problems)
    text = "".join(f"{printable(line)}\n" for line in lines)
    try:
        out.mkdir(parents=True, exist_ok=True)
        tables.write(results, out)
        (out / "statistics.txt").write_text(text, encoding="utf-8")
        page.write(review, text, out / "cohort.html")
        plot.draw(cohort, out / "cohort.png")
        paper.write(review, out)
    except OSError as error:
        raise InputError(
            f"cannot write to {out}: {error.strerror}; choose another folder"
        ) from error
    return review

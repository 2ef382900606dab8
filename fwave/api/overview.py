"""A result in a few lines, for a prompt or a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from dsp import PhaseSummary
from sinks.files.summary import Summary
from sinks.formatting import cautions, clock, modulation_result, printable, rate_result


def title(summary: Summary) -> str:
    """Whose results they are, and what is lacking in them."""
    words = [summary.bed]
    if summary.patient:
        words.append(f"patient {summary.patient}")
    if summary.protocol:
        words.append(f"protocol {summary.protocol.name}")
    if summary.settings.known_af:
        words.append("AF vouched for by the operator")
    if not summary.complete:
        words.append("not complete")
    if summary.phases_not_run:
        words.append(f"not run: {', '.join(summary.phases_not_run)}")
    return printable("; ".join(words))


def as_text(heading: str, phases: Sequence[PhaseSummary]) -> str:
    """A short paragraph for each phase."""
    lines = [f"fwave result: {heading}"]
    for row in map(_row, phases):
        lines.append(f"{row.pop('Phase')}, {row.pop('Time')}")
        lines += [f"  {label}: {text}" for label, text in row.items() if text]
    return "\n".join(map(printable, lines))


def as_html(heading: str, phases: Sequence[PhaseSummary]) -> str:
    """A table with a row for each phase."""
    table = pd.DataFrame(map(_row, phases)).to_html(index=False, border=0)
    return f"<p><b>fwave result: {escape(heading)}</b></p>{table}"


def _row(phase: PhaseSummary) -> dict[str, str]:
    return {
        "Phase": phase.name,
        "Time": f"{clock(phase.start_s)} to {clock(phase.end_s)}",
        "Lead": phase.lead or "",
        "Fibrillatory rate": rate_result(phase),
        "Modulation": modulation_result(phase),
        "Caution": "; ".join(cautions(phase)),
    }

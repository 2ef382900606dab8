"""A result in a few lines, for a prompt or a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from dsp import PhaseSummary
from sinks.files.summary import Summary
from sinks.formatting import printable
from sinks.report.findings import Interval, hertz, modulation, rate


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


def cautions(phase: PhaseSummary) -> list[str]:
    """What the reader must know before trusting the phase's numbers."""
    notes = {
        "abandoned": phase.abandoned,
        "cut short": phase.cut_short,
        "pacer not followed": phase.follows_pacer is False,
        "may not be atrial": phase.modulation_caution,
    }
    return [note for note, applies in notes.items() if applies]


def _row(phase: PhaseSummary) -> dict[str, str]:
    afr = _withheld(phase, "afr_hz") if phase.afr_hz is None else f"{phase.afr_hz:.2f} Hz"
    afr_interval, swing = rate(phase), modulation(phase)
    p = "" if phase.modulation_p is None else f", p = {phase.modulation_p:.2g}"
    if swing and swing.low == 0:
        p += ": cannot tell"  # or an estimate of 0 would be read as proof of none
    return {
        "Phase": phase.name,
        "Time": f"{phase.start_s:.0f}–{phase.end_s:.0f} s",
        "Lead": phase.lead or "",
        "Fibrillatory rate": _with_interval(afr_interval) if afr_interval else afr,
        "Modulation": _with_interval(swing) + p if swing else _withheld(phase, "modulation_hz"),
        "Caution": "; ".join(cautions(phase)),
    }


def _with_interval(found: Interval) -> str:
    return f"{hertz(found.value)} Hz (95% interval {hertz(found.low)}–{hertz(found.high)})"


def _withheld(phase: PhaseSummary, field: str) -> str:
    return f"withheld ({phase.withheld.get(field, 'no reason stored')})"

"""What the review page is sent. A result that is still hidden is left out here, and never sent.

Hidden are the numbers of each phase, and whatever they can be read from: the rate's trend, its
mark in the spectrum, the frequency beside the breathing, and any rate that a remark quotes. The
signals and their faults are not.
"""

import re
from collections.abc import Sequence
from typing import Any

import msgspec

from dsp import PhaseSummary
from dsp.core.withheld import Cause
from sinks import formatting
from sinks.review.shapes import CloseView, Curve, Overview, Remark

Data = dict[str, Any]

_MEASURED = re.compile(r"\d+\.\d+(?= Hz)|\d+(?=/min)")
_BEAT_MARKS = {"dominant": "N", "ectopic": "E", "paced": "P", "unclassified": "?"}
# The overview has a colour for each of these. Any other cause is "other".
_KINDS_OF_CAUSE = {
    "gathering": (Cause.COUNTDOWN, Cause.RHYTHM_UNKNOWN, Cause.WAITING_FOR_BEATS),
    "rhythm": (Cause.NOT_AF, Cause.MOSTLY_NOT_AF, Cause.FLUTTER, Cause.UNCLEAR_FLUTTER),
    "fwaves": (Cause.NO_FWAVES, Cause.UNCLEAR_FWAVES, Cause.WAITING_FOR_FWAVES),
    "signal": (
        *(Cause.LITTLE_SIGNAL, Cause.MISSING_SAMPLES, Cause.LEAD_FAULT),
        *(Cause.WRONG_UNIT, Cause.MAINS_HUM, Cause.NO_BEATS),
    ),
    "excluded": (Cause.EXCLUDED,),
}
_KIND = {cause.value: kind for kind, causes in _KINDS_OF_CAUSE.items() for cause in causes}


def overview_data(overview: Overview, *, with_results: bool) -> Data:
    """The whole recording."""

    def told(remark: Remark) -> Data:
        return msgspec.structs.asdict(remark) | {"text": _words(remark.text, with_results)}

    return {
        "rate": _trace(overview.afr_hz) if with_results else None,
        "usable": _trace(overview.usable),
        "withheld": [
            told(each) | {"kind": _KIND.get(each.cause, "other")} for each in overview.withheld
        ],
        "cautions": [*map(told, overview.cautions)],
        "events": [
            (e.t, _words(e.text, with_results or e.kind == "mark")) for e in overview.events
        ],
        "looks": [*map(told, overview.looks)],
    }


def close_data(view: CloseView, *, with_results: bool) -> Data:
    """A close view, and the spectrum of its f-waves."""
    phase = view.phase if with_results else None
    return {
        "leads": view.ecg.available,
        "ecg": [{"name": name, "trace": _trace(uv)} for name, uv in view.ecg.leads_uv.items()],
        "ecg_note": view.ecg.note,
        "is_reading": view.ecg.state == "reading",
        "beats": [(beat.time_s, _BEAT_MARKS[beat.kind]) for beat in view.beats],
        "fwave_leads": view.fwave_leads,
        "fwave": _trace(view.fwave_uv),
        "frequency": _trace(view.frequency_hz) if with_results else None,
        "breathing": _trace(view.breathing),
        "withheld": list(dict.fromkeys(_words(e.text, with_results) for e in view.withheld)),
        "pacer": _trace(view.pacer),
        "spectrum": view.spectrum,
        "reported": phase and (phase.afr_hz, f"Reported for {phase.name}: {phase.rate}"),
    }


def result_rows(
    before: Sequence[PhaseSummary], after: Sequence[PhaseSummary] | None
) -> list[list[str]]:
    """A row for each phase that is compared, with the rows of one name together."""
    versions = {"before": before, "after": after} if after is not None else {"as analysed": before}
    rows = [
        [
            phase.name,
            version,
            f"{formatting.clock(phase.start_s)}–{formatting.clock(phase.end_s)}",
            f"{phase.seconds['usable']} s" if "usable" in phase.seconds else "",
            formatting.rate_result(phase),
            "; ".join([formatting.modulation_result(phase), *formatting.cautions(phase)]),
        ]
        for version, phases in versions.items()
        for phase in phases
        if phase.compared
    ]
    names = [row[0] for row in rows]
    return sorted(rows, key=lambda row: names.index(row[0]))


def _words(text: str, with_results: bool) -> str:
    return text if with_results else _MEASURED.sub("…", text)


def _trace(curve: Curve) -> Data:
    """Where a step has a lowest and a highest value, they follow one another."""
    if curve.highs is None:
        return {"start_s": curve.start_s, "fs": 1 / curve.step_s, "values": curve.values}
    values = [value for pair in zip(curve.values, curve.highs, strict=True) for value in pair]
    return {"start_s": curve.start_s - curve.step_s / 4, "fs": 2 / curve.step_s, "values": values}

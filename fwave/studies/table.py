"""cohort.csv: one row for each phase of each patient."""

import csv
from collections.abc import Sequence
from pathlib import Path

from dsp.results import SCHEMA
from dsp.session.fields import MEASURES
from fwave.studies.patients import Patient
from sinks.formatting import no_formula, printable

# Columns keep their places from one release to the next, so new ones go at the end.
_LAST = ("modulation_caution", "modulation_lag_deg", "afr_low_hz", "afr_high_hz", "flutter_hz")
_MEASURES = [name for name in MEASURES if name not in _LAST]
_FIELDS = ("start_s", "end_s", "compared", "pacer_hz", "rhythm", *_MEASURES)
_PROGRESS = ("cut_short", "abandoned", "phases_not_run")


def write(patients: Sequence[Patient], path: Path) -> None:
    """A withheld value is an empty cell, and the column `withheld` says why."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        header = ("schema", "patient", "phase", *_FIELDS, "usable_s", "withheld")
        table.writerow((*header, *_PROGRESS, *_LAST))
        for patient in patients:
            for phase in patient.phases:
                values = (getattr(phase, field) for field in _FIELDS)
                reasons = "; ".join(f"{field}: {why}" for field, why in phase.withheld.items())
                row = (patient.name, phase.name, *values, phase.seconds.get("usable"), reasons)
                progress = (phase.cut_short, phase.abandoned, "; ".join(patient.phases_not_run))
                last = (getattr(phase, field) for field in _LAST)
                table.writerow((SCHEMA, *map(_cell, (*row, *progress, *last))))


def _cell(value: object) -> object:
    return no_formula(printable(value)) if isinstance(value, str) else value

"""cohort.csv, with each phase of each patient, and cohort.json, with the group's values."""

import csv
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

from dsp.results import SCHEMA
from dsp.session.withholding import MEASURES
from fwave.studies import contrasts, pooling
from fwave.studies.patients import Cohort, Patient, paired_phases, phases_named
from fwave.studies.pooling import Pooled
from sinks.formatting import no_formula, printable

# Columns keep their places from one release to the next, so any measure not named here goes last.
_FIELDS = (
    *("start_s", "end_s", "compared", "pacer_hz", "rhythm"),
    *MEASURES[: MEASURES.index("modulation_caution")],
    "follows_pacer",
)
_LATER = ("modulation_caution", "modulation_lag_deg", "afr_low_hz", "afr_high_hz")
_LAST = (*_LATER, *(name for name in MEASURES if name not in (*_FIELDS, *_LATER)))
_PROGRESS = ("cut_short", "abandoned", "phases_not_run")
_JSON_SCHEMA = 1

Fields = dict[str, str | float | None]


def write_csv(patients: Sequence[Patient], path: Path) -> None:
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


def write_json(cohort: Cohort, path: Path) -> None:
    """Write each phase and each pair of phases. What fewer than two patients have is null."""
    document = {
        "schema": _JSON_SCHEMA,
        "pooled": [_phase(cohort, name) for name in cohort.phases],
        "differences": [
            _difference(cohort, *names) for names in itertools.combinations(cohort.phases, 2)
        ],
    }
    path.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _phase(cohort: Cohort, name: str) -> Fields:
    phases = phases_named(cohort.patients, name)
    rate = _fields(pooling.pooled_rate(phases), "afr", "hz", "afr_patients")
    del rate["afr_p"]
    return {
        "phase": name,
        **_fields(pooling.pooled_modulation(phases), "modulation", "hz", "patients"),
        "modulation_artefact_hz": pooling.pooled_artefact_hz(phases),
        **rate,
        **_fields(pooling.common_lag(phases), "modulation_lag", "deg", "modulation_lag_patients"),
    }


def _difference(cohort: Cohort, earlier: str, later: str) -> Fields:
    pairs = paired_phases(cohort.patients, earlier, later)
    return {
        "earlier": earlier,
        "later": later,
        **_fields(
            contrasts.modulation_contrast(contrasts.paired(pairs)), "modulation", "hz", "patients"
        ),
        **_fields(contrasts.rate_contrast(contrasts.paired(pairs)), "afr", "hz", "afr_patients"),
    }


def _fields(found: Pooled | None, stem: str, unit: str, count: str) -> Fields:
    values = (found.value, found.low, found.high, found.p) if found else (None,) * 4
    names = (f"{stem}_{end}" for end in (unit, f"low_{unit}", f"high_{unit}", "p"))
    return {count: found.patients if found else 0, **dict(zip(names, values, strict=True))}

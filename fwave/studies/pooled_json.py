"""cohort.json: the group's values, for other programs."""

import itertools
import json
from pathlib import Path

from dsp import PhaseSummary
from fwave.studies import pooling
from fwave.studies.patients import Cohort
from fwave.studies.pooling import Pair, Pooled

SCHEMA = 1

Fields = dict[str, str | float | None]


def write_json(cohort: Cohort, path: Path) -> None:
    """Write each phase and each pair of phases. What fewer than two patients have is null."""
    document = {
        "schema": SCHEMA,
        "pooled": [_phase(cohort, name) for name in cohort.phases],
        "differences": [
            _difference(cohort, *names) for names in itertools.combinations(cohort.phases, 2)
        ],
    }
    path.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _phase(cohort: Cohort, name: str) -> Fields:
    phases: list[PhaseSummary] = [phase for each in cohort.patients if (phase := each.phase(name))]
    rate = _fields(pooling.pooled_rate(phases), "afr", "hz", "afr_patients")
    del rate["afr_p"]
    return {
        "phase": name,
        **_fields(pooling.pooled_swing(phases), "modulation", "hz", "patients"),
        **rate,
        **_fields(pooling.common_lag(phases), "modulation_lag", "deg", "modulation_lag_patients"),
    }


def _difference(cohort: Cohort, earlier: str, later: str) -> Fields:
    pairs: list[Pair] = [
        (first, second)
        for each in cohort.patients
        if (first := each.phase(earlier)) and (second := each.phase(later))
    ]
    return {
        "earlier": earlier,
        "later": later,
        **_fields(pooling.swing_difference(pairs), "modulation", "hz", "patients"),
        **_fields(pooling.rate_difference(pairs), "afr", "hz", "afr_patients"),
    }


def _fields(found: Pooled | None, stem: str, unit: str, count: str) -> Fields:
    values = (found.value, found.low, found.high, found.p) if found else (None,) * 4
    names = (f"{stem}_{end}" for end in (unit, f"low_{unit}", f"high_{unit}", "p"))
    return {count: found.patients if found else 0, **dict(zip(names, values, strict=True))}

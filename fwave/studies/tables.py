"""cohort.csv with each phase of each recording, and the estimates as cohort.json and as CSV."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from dsp import PhaseSummary
from dsp.results import SCHEMA
from dsp.session.withholding import MEASURES
from fwave.studies import pooling
from fwave.studies.patients import Cohort, Patient
from fwave.studies.pooling import Pooled
from fwave.studies.results import Results, Row
from sinks.formatting import no_formula, printable
from streamer.version import SOFTWARE_VERSION

# Columns keep their places from one release to the next, so any measure not named here goes last.
_FIELDS = (
    *("start_s", "end_s", "compared", "pacer_hz", "rhythm"),
    *MEASURES[: MEASURES.index("modulation_caution")],
    "follows_pacer",
)
_LATER = ("modulation_caution", "modulation_lag_deg", "afr_low_hz", "afr_high_hz")
_LAST = (*_LATER, *(name for name in MEASURES if name not in (*_FIELDS, *_LATER)))
_ESTIMATES_SCHEMA = 1
_BY_GROUP = ("pooled", "differences")

Fields = dict[str, str | float | None]


def write(results: Results, out: Path) -> None:
    """A list without rows has no CSV file, and one from an earlier run is removed."""
    write_json(results, out / "cohort.json")
    _write_csv(recordings(results.cohort), out / "cohort.csv")
    made = {"software": SOFTWARE_VERSION, "settings": _json_text(_settings(results.cohort))}
    for name, rows in results.lists.items():
        path = out / f"cohort-{name.replace('_', '-')}.csv"
        if rows:
            _write_csv([{"schema": _ESTIMATES_SCHEMA, **fields(row), **made} for row in rows], path)
        else:
            path.unlink(missing_ok=True)


def write_json(results: Results, path: Path) -> None:
    """`pooled` and `differences` are of everyone, and those of each group have their own lists."""
    document: dict[str, object] = {"schema": _ESTIMATES_SCHEMA}
    for name, rows in results.lists.items():
        apart = name in _BY_GROUP
        document[name] = [fields(row) for row in rows if not (apart and row.cell.group)]
        if apart:
            document[f"{name}_by_group"] = [fields(row) for row in rows if row.cell.group]
    document |= {"software": SOFTWARE_VERSION, "settings": _settings(results.cohort)}
    path.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def recordings(cohort: Cohort) -> list[Fields]:
    """The rows of cohort.csv. A withheld value is None, and `withheld` says why."""
    copied = dict.fromkeys(name for each in cohort.patients for name in each.columns)
    rows = []
    for patient in cohort.patients:
        for phase in patient.phases:
            row = _recording(patient, phase)
            for name in copied:
                heading = name
                while heading in row:
                    heading = f"sheet_{heading}"
                row[heading] = _copied(patient, name)
            rows.append(row)
    return rows


def _copied(patient: Patient, name: str) -> str | float | None:
    """A number is written as one, unless that would lose its leading zeros."""
    text = patient.columns.get(name) or None
    padded = text and text[0] == "0" and text[1:2].isdigit()
    return text if padded else patient.covariates.get(name, text)


def _recording(patient: Patient, phase: PhaseSummary) -> Fields:
    return {
        "schema": SCHEMA,
        "patient": patient.name,
        "phase": phase.name,
        **{name: getattr(phase, name) for name in _FIELDS},
        "usable_s": phase.seconds.get("usable"),
        "withheld": "; ".join(f"{name}: {why}" for name, why in phase.withheld.items()),
        "cut_short": phase.cut_short,
        "abandoned": phase.abandoned,
        "phases_not_run": "; ".join(patient.phases_not_run),
        **{name: getattr(phase, name) for name in _LAST},
        "afr_per_minute": phase.afr_hz and round(60 * phase.afr_hz, 2),
        "visit": patient.visit,
        "group": patient.group,
        "software": patient.software,
        "settings": _json_text(msgspec.to_builtins(patient.settings)),
    }


def fields(row: Row) -> Fields:
    """One estimate under the names that the files use. What too few people have is None."""
    found: Fields = {"name": row.covariate} if row.covariate else {}
    for prefix, step in zip(("", "across_"), row.steps, strict=False):
        found |= {prefix + key: level for key, level in step._asdict().items()}
    found |= row.cell._asdict()
    if row.covariate and row.steps:
        found["along"] = "change" if row.covariate_changes else "value"
    stem, unit = ("_slope", "hz2") if row.covariate else ("", "hz")
    found |= {
        **_count(row.modulation, "patients"),
        **_interval(row.modulation, f"modulation{stem}", unit),
        "modulation_p": row.modulation.p if row.modulation else None,
        "modulation_holm_p": row.modulation_holm_p,
        **_count(row.rate, "afr_patients"),
        **_interval(row.rate, f"afr{stem}", "hz"),
        **_interval(row.rate, f"afr{stem}", "per_minute", 60),
    }
    if row.covariate or row.steps:
        return found | {"afr_p": row.rate.p if row.rate else None, "afr_holm_p": row.rate_holm_p}
    lag = pooling.common_lag(row.phases)
    return found | {
        "modulation_artefact_hz": pooling.pooled_artefact_hz(row.phases),
        **_count(lag, "modulation_lag_patients"),
        **_interval(lag, "modulation_lag", "deg"),
        "modulation_lag_p": lag.p if lag else None,
    }


def _count(found: Pooled | None, name: str) -> Fields:
    return {name: found.patients if found else 0}


def _interval(found: Pooled | None, stem: str, unit: str, scale: float = 1) -> Fields:
    ends = {"": "value", "_low": "low", "_high": "high"}
    return {
        f"{stem}{end}_{unit}": scale * getattr(found, name) if found else None
        for end, name in ends.items()
    }


def _settings(cohort: Cohort) -> list[object]:
    """Each set of settings that some recording was analysed with."""
    used = dict.fromkeys(each.settings for each in cohort.patients)
    return [msgspec.to_builtins(each) for each in used]


def _json_text(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _write_csv(rows: Sequence[Fields], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        table.writerows(map(_cells, [*rows[:1], *(row.values() for row in rows)]))


def _cells(values: Iterable[object]) -> list[object]:
    return [no_formula(printable(each)) if isinstance(each, str) else each for each in values]

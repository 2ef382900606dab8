import csv
import json

import numpy as np
import pytest

from dsp import InputError, PhaseSummary
from fwave.studies import cohort
from sinks.files.result_files import ResultFiles
from streamer.contracts import RunEnded
from tests.sinks.items import started, step

NAMES = ("rest", "paced", "again")


def patient(folder, seed=0, names=NAMES, **fields):
    random = np.random.default_rng(seed)
    phases = []
    with ResultFiles(folder) as files:
        files.handle(started())
        for number, name in enumerate(names):
            size, start_s = 0.1 + 0.2 * (number == 1) + 0.03 * random.random(), 300 * number
            for t in range(start_s + 10, start_s + 301, 10):
                files.handle(step(t, afr_hz=6 + number + random.random()))
            values = {
                "modulation_hz": size,
                "modulation_low_hz": size - 0.05,
                "modulation_high_hz": size + 0.05,
                "afr_hz": 6 + random.random(),
                "compared": name != "wait",
            }
            phases.append(
                PhaseSummary(name=name, start_s=start_s, end_s=start_s + 300, **values | fields)
            )
        files.handle(RunEnded(tuple(phases)))


def table(out):
    with (out / "cohort.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_study_gives_a_table_a_plot_and_the_papers_tests(tmp_path, capsys):
    study, out = tmp_path / "study", tmp_path / "out"
    for number in range(7):
        patient(study / f"p{number}", number, (*NAMES, "wait"))
    patient(study / "sinus", modulation_hz=None, withheld={"modulation_hz": "not in AF"})
    patient(study / "short", names=("Rest", "stray"), follows_pacer=False)
    assert cohort([study, study / "p0"], out) == 0
    text = (out / "statistics.txt").read_text(encoding="utf-8")
    assert len(capsys.readouterr().out.splitlines()) <= 10
    for words in (
        "Patients: 9. Phases: rest, paced, again, stray.",
        "not compared, as the protocol says: wait",
        "short did not follow the pacer",
        "1 without: not in AF",
        "1 without: no such phase",
        "rest, paced, again: Friedman, n = 7",
        "paced minus rest: median +0.",
        "stray minus rest: not tested; it takes 6 patients",
        "Spearman, n = 7",
        "Kruskal-Wallis, n = 12, H = 9.85",
        "again ranks above rest: Dunn-Šidák",
    ):
        assert words in text
    rows = table(out)
    assert len(rows) == 7 * 4 + 3 + 2
    assert (rows[-1]["modulation_hz"], rows[-1]["withheld"]) == ("", "modulation_hz: not in AF")
    assert (out / "cohort.png").read_bytes().startswith(b"\x89PNG")


def test_bad_folders_are_named_and_names_stay_text(tmp_path, capsys, caplog):
    study = tmp_path / "study"
    patient(study / "=1+1", names=("@a\x1b[2J", r"$\oops$ 安静"))
    (study / "=1+1" / "metrics.jsonl").unlink()
    summary = json.loads((study / "=1+1" / "summary.json").read_bytes())
    for name, content in {
        "newer": {"schema": 99},
        "foreign": [1],
        "cut": summary | {"complete": False},
    }.items():
        (study / name).mkdir()
        (study / name / "summary.json").write_text(json.dumps(content))
    assert cohort([study, tmp_path / "absent"], tmp_path / "out") == 2
    for words in ("upgrade fwave", "no summary of fwave's", "is incomplete", "check the path"):
        assert words in caplog.text
    printed = capsys.readouterr().out
    text = (tmp_path / "out" / "statistics.txt").read_text(encoding="utf-8")
    assert "No tests across patients" in text and "missing or damaged" in text
    assert "\x1b" not in printed + text and "p =" not in printed + text
    first = table(tmp_path / "out")[0]
    assert (first["patient"], first["phase"]) == ("'=1+1", "'@a [2J")


def test_nothing_to_compare_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="no complete results"):
        cohort([tmp_path], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_caution_is_noted_and_new_columns_come_last(tmp_path):
    fields = {"modulation_caution": "the cable moves", "modulation_lag_deg": 40.0}
    patient(tmp_path / "study" / "moved", names=("paced",), **fields)
    assert cohort([tmp_path / "study"], tmp_path / "out") == 0
    text = (tmp_path / "out" / "statistics.txt").read_text(encoding="utf-8")
    assert "moved has a caution in paced, but counts. The cable moves." in text
    (row,) = table(tmp_path / "out")
    assert list(row.items())[-12:-5] == [
        ("phases_not_run", ""),
        ("modulation_caution", "the cable moves"),
        ("modulation_lag_deg", "40.0"),
        ("afr_low_hz", ""),
        ("afr_high_hz", ""),
        ("flutter_hz", ""),
        ("modulation_artefact_hz", ""),
    ]

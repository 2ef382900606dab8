import json
from pathlib import Path

import pandas as pd
import pytest

import fwave
from dsp import PhaseSummary
from replay_tools.simulator import Patient, write_recording
from sinks.files.summary import Summary


@pytest.fixture(autouse=True)
def _beside_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, afr_hz in (("a", 6.0), ("b", 6.4), ("c", 7.1)):
        phases = tuple(
            PhaseSummary(name=phase, start_s=0, end_s=300, afr_hz=afr_hz * factor)
            for phase, factor in (("rest", 1), ("paced", 0.9))
        )
        summary = Summary(complete=True, software="1", settings=fwave.Settings(), phases=phases)
        Path("results", name).mkdir(parents=True)
        Path("results", name, "summary.json").write_bytes(summary.encode())


def test_the_tables_are_those_of_the_files():
    cohort = fwave.cohort("results", out="out")
    stored = json.loads(Path("out/cohort.json").read_text("utf-8"))
    assert list(cohort.differences["afr_hz"]) == [each["afr_hz"] for each in stored["differences"]]
    assert list(cohort.table.columns) == list(pd.read_csv("out/cohort.csv").columns)
    assert cohort.pooled["modulation_hz"].dtype == float
    assert cohort.contrasts.empty and "Patients: 3" in repr(cohort)
    assert all(hasattr(cohort, name) for name in cohort._results.lists)


def test_without_out_nothing_is_printed_or_kept(capfd):
    write_recording("d.hea", Patient(fs=200, leads=("II", "V1")), 45)
    Path("s.csv").write_text("recording,patient,exclude\nresults/a,a,\nd.hea,d,0:20-0:22\n")
    before = set(Path().rglob("*"))
    study = fwave.study("s.csv")
    assert list(study.table["patient"]) == ["a", "a", "d"]
    assert "We excluded stretches of signal from 1 recording" in study.methods
    assert study.plot()._repr_png_().startswith(b"\x89PNG")
    assert len(fwave.cohort(["results/a", Path("results/b")]).table) == 4
    assert set(Path().rglob("*")) == before
    assert capfd.readouterr() == ("", "")


def test_what_cannot_be_used_is_named():
    assert "nowhere" in fwave.cohort(["results", "nowhere"]).problems[0]
    with pytest.raises(fwave.InputError, match="nowhere"):
        fwave.cohort("nowhere")
    with pytest.raises(fwave.InputError, match="course or forest"):
        fwave.cohort("results").plot("pie")
    Path("s.csv").write_text("recording,patient\nlost.edf,a\n")
    with pytest.raises(fwave.InputError, match="row 2"):
        fwave.study("s.csv")

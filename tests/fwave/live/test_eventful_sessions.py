import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from replay_tools.simulator import Patient, write_recording
from tests.streamer.lsl.test_network_cut import ALONE

PROTOCOL = 'version = 1\n[[phases]]\nname = "rest"\n[[phases]]\nname = "task"\n'
RATES_HZ = {"anna": 5.2, "bo": 7.6}


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.lsl
def test_two_patients_keep_their_names_through_a_cut_a_restart_and_a_repeated_phase(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*ALONE, "true"], check=False).returncode:
        pytest.skip("no network namespace can be made here")
    (tmp_path / "protocol.toml").write_text(PROTOCOL)
    for name, afr_hz in RATES_HZ.items():
        patient = Patient(fs=250, leads=("II", "V1"), afr_hz=afr_hz)
        write_recording(tmp_path / f"{name}.hea", patient, 300)
    script = Path(__file__).with_name("eventful_sessions.py")
    subprocess.run([*ALONE, sys.executable, script], cwd=tmp_path, check=True)

    def fwave(*arguments):
        subprocess.run([sys.executable, "-m", "fwave", *arguments], cwd=tmp_path, check=True)

    for name in RATES_HZ:
        fwave("analyze", f"study/p-{name}/recording.xdf", "--out", "again")
    fwave("cohort", "again", "--out", "cohort")

    for name, folder, gaps in (("anna", "recording", 1), ("bo", "recording-2", 0)):
        live, again = tmp_path / "study" / f"p-{name}", tmp_path / "again" / folder
        assert not list(live.glob("run-*"))
        assert [row["kind"] for row in table(live / "events.csv")].count("gap") == gaps
        assert (live / "metrics.jsonl").read_bytes() == (again / "metrics.jsonl").read_bytes()
        summary = json.loads((again / "summary.json").read_text())
        assert (summary["patient"], summary["source"]["name"]) == (f"p-{name}", name)
        assert f"p-{name}" in (again / "report.html").read_text()
    rows = table(tmp_path / "cohort" / "cohort.csv")
    assert [(row["patient"], row["phase"], row["compared"]) for row in rows] == [
        ("p-anna", "rest", "True"),
        ("p-anna", "task", "True"),
        ("p-bo", "rest", "True"),
        ("p-bo", "task", "False"),
        ("p-bo", "task", "True"),
    ]
    for row in (row for row in rows if row["compared"] == "True"):
        assert float(row["afr_hz"]) == pytest.approx(RATES_HZ[row["patient"][2:]], abs=0.4)

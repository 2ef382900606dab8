import itertools
import re
from pathlib import Path

import pytest
from pytest import approx

import fwave
from replay_tools.simulator import Patient, write_recording

PAGE = Path(__file__).parents[3] / "docs" / "python.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
[MNE_EXAMPLE] = [example for example in EXAMPLES if "raw.get_data" in example]
PATIENT = Patient(fs=200, leads=("II", "V1"))


@pytest.fixture(autouse=True)
def _beside_a_recording(tmp_path, monkeypatch):
    write_recording(tmp_path / "af.hea", PATIENT, 75)
    monkeypatch.chdir(tmp_path)


def test_the_examples_run_in_order():
    rows = ["recording,patient,visit"]
    for seed, (patient, visit) in enumerate(itertools.product("ab", ("pre", "post")), 1):
        afr_hz = 7 if visit == "pre" else 6
        write_recording(
            f"{seed}.hea", Patient(seed=seed, fs=200, leads=("II", "V1"), afr_hz=afr_hz), 50
        )
        rows.append(f"{seed}.hea,{patient},{visit}")
    Path("study.csv").write_text("\n".join(rows))
    names = {}
    for example in EXAMPLES:
        if example != MNE_EXAMPLE:
            exec(example, names)
    assert Path("af.png").read_bytes().startswith(b"\x89PNG")
    assert list(names["study"].contrasts["afr_hz"]) == approx([-1], abs=0.3)
    assert Path("course.pdf").read_bytes().startswith(b"%PDF")
    assert Path("comparison/methods.txt").read_text("utf-8") == names["study"].methods
    assert list(names["again"].phases["name"]) == ["deep breathing", "baseline"]
    assert names["result"].phases["afr_hz"][0] == approx(PATIENT.afr_hz, abs=0.3)
    assert (names["message"]["t"], names["message"]["phase"]) == (75, "baseline")


def test_the_mne_example_gives_the_results_of_the_file():
    mne = pytest.importorskip("mne")
    recording = fwave.read("af.hea")
    info = mne.create_info(recording.channels, recording.fs, "ecg")
    names = {"fwave": fwave, "raw": mne.io.RawArray(recording.samples.T * 1e-6, info)}
    exec(MNE_EXAMPLE, names)
    for field in ("afr_hz", "fwave_amplitude_uv"):
        expected = fwave.analyze(recording).phases[field][0]
        assert names["result"].phases[field][0] == approx(expected, rel=1e-3)

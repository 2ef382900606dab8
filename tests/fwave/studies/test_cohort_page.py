import json

import msgspec
import pytest

from dsp import Phase, PhaseSummary, Protocol, Settings
from fwave.studies import cohort
from fwave.studies.patients import read_patients

PROTOCOL = Protocol(
    name="two", phases=(Phase(name="rest", duration_s=300), Phase(name="paced", duration_s=300))
)


def result(folder, modulation_hz=0.2, names=("rest", "paced"), phase=None, **summary):
    fields = {
        "modulation_hz": modulation_hz,
        "modulation_low_hz": max(modulation_hz - 0.05, 0),
        "modulation_high_hz": modulation_hz + 0.05,
        "modulation_floor_hz": 0.05,
        "modulation_p": 0.001 if modulation_hz else 0.6,
        "afr_hz": 6.0,
    } | (phase or {})
    phases = [
        PhaseSummary(name=name, start_s=300 * n, end_s=300 * (n + 1), **fields)
        for n, name in enumerate(names)
    ]
    usual = {"schema": 1, "complete": True, "software": "1", "settings": Settings()}
    folder.mkdir(parents=True)
    content = usual | {"protocol": PROTOCOL, "phases": phases} | summary
    (folder / "summary.json").write_bytes(msgspec.json.encode(content))


def page(tmp_path, status=0):
    assert cohort([tmp_path / "study"], tmp_path / "out") == status
    return (tmp_path / "out" / "cohort.html").read_text(encoding="utf-8")


def used(study):
    patients, problems = read_patients([study])
    assert not problems
    return {each.name: each.folder.relative_to(study).as_posix() for each in patients}


def test_the_page_leads_with_the_answer_and_escapes_names(tmp_path):
    for number in range(4):
        result(tmp_path / "study" / f"p{number}", patient=f"<script>{number}")
    html = page(tmp_path)
    order = ("follows breathing in: rest, paced", "<svg", "Nobody was left out", "<pre>Patients: 4")
    places = [html.index(words) for words in order]
    assert places == sorted(places)
    assert (html.count("<circle"), html.count("<polygon")) == (8, 2)
    assert "<script" not in html and "&lt;script&gt;3" in html


def test_an_answer_that_rests_on_flagged_patients_says_so(tmp_path, capsys):
    study = tmp_path / "study"
    for number in range(3):
        result(study / f"plain{number}", 0)
    flagged = {
        "was cut short": {"phase": {"cut_short": True}},
        "pacer was not followed": {"phase": {"follows_pacer": False}},
        "The cable moves": {"phase": {"modulation_caution": "the cable moves"}},
        "(known_af)": {"settings": Settings(known_af=True)},
        "afr_window_s is 30": {"settings": Settings(afr_window_s=30)},
        "fwave is 2, where others have 1": {"software": "2"},
    }
    for number, fields in enumerate(flagged.values()):
        result(study / f"odd{number}", **fields)
    answer, rest = page(tmp_path).split('id="flagged"')
    reasons, without = rest.split("The result without them")
    assert all(words in reasons for words in flagged) and "plain" not in reasons
    assert "follows breathing in: rest, paced" in answer and "This group cannot tell" in without
    for text in (answer, capsys.readouterr().out):
        assert "Without the flagged patients, the verdict changes for: rest; paced" in text


def test_the_terminal_gets_ten_lines_and_the_page_names_every_bad_folder(tmp_path, capsys, caplog):
    for number in range(3):
        result(tmp_path / "study" / f"p{number}", names=tuple("abcdef"), protocol=None)
    for number in range(12):
        result(tmp_path / "study" / f"bad{number}", complete=False)
    html = page(tmp_path, status=2)
    assert len(capsys.readouterr().out.splitlines()) + len(caplog.records) == 10
    assert all(f"bad{number} is incomplete" in html for number in range(12))


def test_the_try_that_went_through_the_protocol_is_used(tmp_path):
    study = tmp_path / "study"
    result(study / "a", names=("rest",))
    result(study / "a/run-2", complete=False)
    result(study / "a/run-3", patient="a")
    result(study / "b1", patient="B", phase={"cut_short": True})
    result(study / "b2", patient="B")
    assert used(study) == {"a": "a/run-3", "B": "b2"}
    html = page(tmp_path)
    assert "The one used is a/run-3, the only one that went through" in html
    assert "Nobody is flagged" in html


def test_of_two_whole_tries_the_first_is_used_and_flagged(tmp_path):
    study = tmp_path / "study"
    result(study / "a", names=("rest",))
    result(study / "a/run-10")
    result(study / "a/run-2")
    result(study / "b1", patient="B", source={"start_time": "2024-02-01T10:00:00Z"})
    result(study / "b2", patient="B", source={"start_time": "2024-01-01T10:00:00Z"})
    assert used(study) == {"a": "a/run-2", "B": "b2"}
    assert "Flagged: 2." in page(tmp_path)


def test_a_run_with_another_id_is_another_patient(tmp_path):
    result(tmp_path / "bed", patient="A", names=("rest",))
    result(tmp_path / "bed/run-2", patient="B")
    assert used(tmp_path) == {"A": "bed", "B": "bed/run-2"}


def test_an_id_taken_from_a_later_runs_folder_is_that_of_its_session(tmp_path):
    result(tmp_path / "first", patient="p7")
    result(tmp_path / "second", patient="p7/run-2")
    assert used(tmp_path) == {"p7": "first"}


def test_files_without_an_id_are_one_patient_only_if_they_are_one_recording(tmp_path):
    for name, content in (("copy", "x"), ("original", "x"), ("run-1", "y"), ("run-2", "z")):
        result(tmp_path / name)
        mark = [{"size_bytes": 1, "sha256": content}]
        (tmp_path / name / ".fingerprint").write_text(json.dumps(mark))
    assert list(used(tmp_path).values()) == ["copy", "run-1", "run-2"]


def test_a_modulation_that_needs_the_patients_with_a_caution_may_not_be_atrial(tmp_path):
    for number in range(3):
        result(tmp_path / "study" / f"plain{number}", 0, phase={"follows_pacer": False})
        result(tmp_path / "study" / f"moved{number}", phase={"modulation_caution": "it moves"})
    html = page(tmp_path)
    assert "a modulation follows breathing, but may not be atrial, in: rest" in html
    assert "the f-wave frequency follows breathing in" not in html
    assert "3 of 6 did not follow the pacer. The modulation has a caution in 3 of 6." in html


@pytest.mark.parametrize(("artefact_hz", "doubted"), [(0.01, False), (0.15, True), (None, False)])
def test_a_group_is_doubted_if_noise_could_explain_half_even_without_a_caution(
    tmp_path, artefact_hz, doubted
):
    for number in range(4):
        result(tmp_path / "study" / str(number), phase={"modulation_artefact_hz": artefact_hz})
    html = page(tmp_path)
    assert ("may not be atrial, in: rest" in html) == doubted
    assert ("could explain about 0.150 Hz" in html) == doubted
    pooled = json.loads((tmp_path / "out/cohort.json").read_text(encoding="utf-8"))["pooled"]
    assert pooled[0]["modulation_artefact_hz"] == pytest.approx(artefact_hz)


def test_a_patient_of_another_protocol_is_flagged(tmp_path):
    result(tmp_path / "study/a")
    result(tmp_path / "study/b")
    result(tmp_path / "study/c", protocol=msgspec.to_builtins(PROTOCOL) | {"name": "other"})
    html = page(tmp_path)
    assert "Flagged: 1." in html and "The protocol is other" in html

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from pytest import approx

from benchmarks.pooling import draw_phases
from dsp import InputError, Settings
from fwave.studies import findings, page, statistics_text, tables
from fwave.studies.patients import Patient
from fwave.studies.results import compare


def recording(rng, name, truths, fields=None, **row):
    """`truths` has the true modulation and rate of each phase."""
    phases = []
    for phase, (size_hz, rate_hz) in truths.items():
        (drawn,) = draw_phases(rng, [size_hz], [0.02], 300)
        measured = {
            "name": phase,
            "modulation_low_hz": max(drawn.modulation_hz - 0.04, 0),
            "modulation_high_hz": drawn.modulation_hz + 0.04,
            "afr_hz": rate_hz + rng.normal(0, 0.02),
            "heart_rate_bpm": rng.normal(80, 10),
        }
        phases.append(msgspec.structs.replace(drawn, **measured | (fields or {})))
    return Patient(name, Path("absent"), Settings(), tuple(phases), **row)


def trial(people=16):
    """The drug takes away what pacing adds to the modulation, and slows the rate by 0.5 Hz."""
    rng, rows = np.random.default_rng(1), []
    for number in range(people):
        group, age = ("placebo", "drug")[number % 2], rng.uniform(50, 80)
        for visit in ("pre", "post"):
            dosed = (group, visit) == ("drug", "post")
            rate = 8 - 0.03 * age - 0.5 * dosed
            truths = {"rest": (0.1, rate), "paced": (0.1 if dosed else 0.25, rate)}
            row = {"visit": visit, "group": group, "covariates": {"age": age}}
            rows.append(recording(rng, f"p{number}", truths, **row))
    return rows


def saved(patients, out):
    tables.write(compare(patients), out)
    return json.loads((out / "cohort.json").read_text(encoding="utf-8"))


def entry(entries, **fields):
    (found,) = (each for each in entries if fields.items() <= each.items())
    return found


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_two_groups_with_two_visits_give_back_their_truth(tmp_path):
    found = saved(trial(), tmp_path)
    for name, where, people, size_hz, rate_hz in (
        ("contrasts", {"by": "visit", "phase": "paced", "group": "drug"}, 8, -0.15, -0.5),
        ("contrasts", {"by": "visit", "phase": "paced", "group": "placebo"}, 8, 0, 0),
        ("differences", {"visit": "pre"}, 16, 0.15, 0),
        ("differences_by_group", {"visit": "post", "group": "drug"}, 8, 0, 0),
        ("interactions", {"by": "visit", "across_by": "group", "phase": "paced"}, 16, -0.15, -0.5),
        ("interactions", {"by": "phase", "across_by": "group", "visit": "post"}, 16, -0.15, 0),
        ("interactions", {"by": "phase", "across_by": "visit", "group": "drug"}, 8, -0.15, 0),
    ):
        it = entry(found[name], **where)
        assert it["patients"] == it["afr_patients"] == people
        assert (it["modulation_hz"], it["afr_hz"]) == approx((size_hz, rate_hz), abs=0.04)
        assert it["afr_per_minute"] == approx(60 * it["afr_hz"])
    groups = entry(found["contrasts"], by="group", phase="paced", visit="post")
    assert (groups["later"], groups["modulation_hz"]) == ("drug", approx(-0.15, abs=0.04))
    age = entry(found["covariates"], phase="rest", visit="pre")
    assert (age["patients"], age["afr_slope_hz"]) == (16, approx(-0.03, abs=0.003))
    assert {each["patients"] for each in found["pooled"]} == {16}
    least = min(found["contrasts"], key=lambda each: each["modulation_p"])
    assert least["modulation_holm_p"] / least["modulation_p"] == approx(len(found["contrasts"]))


@pytest.mark.parametrize("column", ["visit", "group", "dose"])
def test_one_question_gives_one_entry(tmp_path, column):
    rng, rows = np.random.default_rng(0), []
    for number in range(12):
        level = "ba"[number % 2]
        row = {"covariates": {column: float(number)}} if column == "dose" else {column: level}
        name = f"p{number // 2 if column == 'visit' else number}"
        rows.append(recording(rng, name, {"all": (0.1, 6 + number % 2)}, **row))
    found = saved(rows, tmp_path)
    (only,) = found["contrasts"] + found["covariates"]
    assert (found["schema"], only["phase"]) == (1, "all")
    if column == "dose":
        assert (only["name"], only["patients"]) == ("dose", 12)
    else:
        assert (only["by"], only["earlier"], only["afr_hz"]) == (column, "b", approx(1, abs=0.05))


def test_a_missing_visit_leaves_the_person_out_of_its_comparisons_only(tmp_path):
    results = compare(trial()[:-1])
    assert [len(row.people) for row in results.pooled if not row.cell.group] == [16, 16, 15, 15]
    assert results.contrasts[0].modulation.patients == 15
    page.write(findings.Review(results), "", tmp_path / "page")
    assert "no comparison with it: p15." in (tmp_path / "page").read_text(encoding="utf-8")


def test_nobody_can_count_twice():
    with pytest.raises(InputError, match="p0 has two recordings"):
        compare([replace(each, visit=None) for each in trial(2)])


def test_a_covariate_that_changes_is_followed_by_its_change(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for number in range(10):
        own = rng.normal(6, 1)
        for visit in ("pre", "post"):
            given = {"dose": rng.uniform(0, 5)} | ({"age": 50.0 + number} if visit == "pre" else {})
            truths = {"all": (0.1, own - 0.2 * given["dose"])}
            rows.append(recording(rng, f"p{number}", truths, visit=visit, covariates=given))
    found = saved(rows, tmp_path)
    dose = entry(found["change_covariates"], name="dose")
    assert (dose["along"], dose["afr_slope_hz"]) == ("change", approx(-0.2, abs=0.02))
    age = entry(found["change_covariates"], name="age")
    assert (age["along"], age["patients"]) == ("value", 10)
    assert entry(found["covariates"], name="age", visit="post")["patients"] == 10
    assert entry(found["covariates"], name="dose", visit="post")["patients"] == 10


@pytest.mark.parametrize(("phases", "pairs"), [(4, 6), (24, 23)])
def test_very_many_phases_are_compared_with_the_first_only(phases, pairs):
    rng = np.random.default_rng(0)
    truths = {f"hour {number}": (0.1, 6) for number in range(phases)}
    results = compare([recording(rng, name, truths) for name in "abcdef"])
    assert len(results.differences) == pairs
    titles = {line.split(":")[0].strip() for line in statistics_text.lines(results.cohort, [])}
    assert sum(" minus " in title for title in titles) == pairs


def test_the_terminal_puts_findings_first():
    lines = findings.terminal_lines(findings.Review(compare(trial())), Path("out"), 10)
    assert "answers whether a treatment had an effect" in lines[0] and len(lines) == 10
    assert lines[1].startswith("  Modulation, post minus pre, drug minus placebo (paced)")
    quoted = r"changed by (\S+) Hz in drug and by (\S+) Hz in placebo; the difference is (\S+) Hz"
    sizes = [float(each.replace("−", "-")) for each in re.search(quoted, lines[1]).groups()]
    assert sizes == approx([-0.15, 0, -0.15], abs=0.04)
    assert "(rest): Cannot tell" in lines[4] and lines[5].startswith("In the group placebo")
    assert not any("Cannot tell" in line for line in lines[5:]) and "methods.txt" in lines[-1]
    assert "Patients: 16. Recordings: 32." in lines[-2] and "with p < 0.05" in lines[-1]


def test_the_headline_does_not_pool_a_group_that_lost_its_modulation(tmp_path):
    rng, rows = np.random.default_rng(1), []
    for each in trial():
        size_hz = 0 if (each.group, each.visit) == ("drug", "post") else 0.3
        where = {"visit": each.visit, "group": each.group}
        rows.append(recording(rng, each.name, {"rest": (size_hz, 6)}, **where))
    review = findings.Review(compare(rows))
    assert review.answer.headline == (
        "In the group placebo, the f-wave frequency follows breathing in: rest (pre), rest (post). "
        "In the group drug, the f-wave frequency follows breathing in: rest (pre). "
        "No modulation was detected in: rest (post)."
    )
    page.write(review, "", tmp_path / "page")
    text = (tmp_path / "page").read_text(encoding="utf-8")
    assert text.index("had an effect") < text.index("Hz in drug and") < text.index("In the group")


def test_changes_are_quoted_only_if_they_rest_on_the_same_people():
    for rows, quoted in ((trial(), True), (trial()[:-1], False)):
        last = findings.Review(compare(rows)).answer.lists["interactions"][-1]
        assert last.row.steps[-1].by == "visit" and ("changed by" in last.rate.numbers) == quoted


def test_cautions_and_flags_carry_over_to_a_contrast():
    rng, rows = np.random.default_rng(0), []
    for number in range(8):
        moved = {"modulation_caution": "the cable moves"} if number > 1 else None
        rows.append(recording(rng, f"p{number}", {"all": (0, 6)}, visit="pre"))
        truths = {"all": (0.3 if moved else 0, 6)}
        rows.append(recording(rng, f"p{number}", truths, moved, visit="post"))
    review = findings.Review(compare(rows))
    assert list(review.flags) == [f"p{number} (post)" for number in range(2, 8)]
    assert review.caution(review.answer.lists["contrasts"][0].modulation) == (
        "6 of 8 did not follow the pacer or have a caution. The modulation may not be atrial in: "
        "all (post). Without the flagged patients: Cannot tell."
    )


def test_the_sheets_text_stays_text_and_overwrites_nothing(tmp_path):
    columns = {"=note": "@home", "phase": "II", "site": "007", "change": "-2"}
    numbers = {"site": 7.0, "change": -2.0}
    rows = [
        replace(each, group=f"=<b>{each.group}", columns=columns, covariates=numbers)
        for each in trial(6)
    ]
    saved(rows, tmp_path)
    first = read(tmp_path / "cohort.csv")[0]
    assert (first["phase"], first["group"]) == ("rest", "'=<b>placebo")
    assert list(first.items())[-4:] == [
        ("'=note", "'@home"),
        ("sheet_phase", "II"),
        ("site", "007"),
        ("change", "-2.0"),
    ]
    last = read(tmp_path / "cohort-contrasts.csv")[-1]
    assert last["later"] == "'=<b>drug" and "afr_window_s" in last["settings"] and last["software"]
    page.write(findings.Review(compare(rows)), "", tmp_path / "page")
    assert "=<b>" not in (tmp_path / "page").read_text(encoding="utf-8")

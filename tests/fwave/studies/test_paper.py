import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import numpy as np
import pytest
from pytest import approx

from dsp import PhaseSummary, Settings
from dsp.core.withheld import Cause
from fwave.studies import methods_text, paper
from fwave.studies.findings import Review
from fwave.studies.patients import Patient
from fwave.studies.results import compare
from streamer.version import SOFTWARE_VERSION


def phase(rng, name, true_hz, afr_hz):
    spread = 0.03 * rng.lognormal(0, 0.35)
    raw = abs(true_hz + spread * complex(*rng.normal(size=2)))
    return PhaseSummary(
        name=name,
        start_s=0,
        end_s=300,
        lead="V1",
        pacer_hz=0.125 if name == "paced" else None,
        afr_hz=afr_hz + rng.normal(0, 0.1),
        modulation_hz=max(raw**2 - 2 * spread**2, 0) ** 0.5,
        modulation_low_hz=max(raw - 2.5 * spread, 0),
        modulation_high_hz=raw + 2 * spread,
        modulation_reference="pacer" if name == "paced" else "ecg",
        modulation_raw_power_hz2=raw**2,
        modulation_noise_hz2=spread**2,
        modulation_degrees=60,
    )


def recordings(people, phases=("rest", "paced"), visits=(None,), groups=(None,)):
    """The drug takes the modulation away and slows the rate."""
    rng, found = np.random.default_rng(0), []
    for number in range(people):
        group, afr_hz = groups[number % len(groups)], rng.normal(6.5, 0.6)
        for visit in visits:
            treated = (group, visit) == ("drug", "post")
            sizes = {name: (0.16 if name == "paced" else 0.08) * (not treated) for name in phases}
            own = tuple(phase(rng, *each, afr_hz - 0.7 * treated) for each in sizes.items())
            made = {"software": SOFTWARE_VERSION, "visit": visit, "group": group}
            found.append(Patient(f"p{number:02}", Path("none"), Settings(), own, **made))
    return found


def trial(people=12):
    return recordings(people, visits=("pre", "post"), groups=("control", "drug"))


def changed(patient, **fields):
    phases = tuple(msgspec.structs.replace(each, **fields) for each in patient.phases)
    return replace(patient, phases=phases)


def withheld(patient, cause):
    causes = {"modulation_hz": cause} if cause else {}
    return changed(
        patient, modulation_hz=None, withheld={"modulation_hz": "words"}, withheld_cause=causes
    )


def figure(kind, patients):
    return paper.FIGURES[kind](Review(compare(patients)))


def methods(patients, problems=()):
    return methods_text.text(Review(compare(patients, problems)))


def test_the_files_have_a_columns_width_the_version_and_names_as_text(tmp_path):
    patients = recordings(3, phases=("$x^$ <b>",))
    paper.write(Review(compare(patients)), tmp_path)
    for kind in paper.FIGURES:
        svg = ElementTree.parse(tmp_path / f"cohort-{kind}.svg").getroot()
        assert float(svg.get("width").removesuffix("pt")) == approx(85 / 25.4 * 72)
        texts = list(svg.itertext())
        assert f"fwave {SOFTWARE_VERSION}" in texts and "$x^$ <b>" in texts
        pdf = (tmp_path / f"cohort-{kind}.pdf").read_bytes()
        assert SOFTWARE_VERSION.encode() in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_the_course_shows_each_groups_own_estimates_in_the_order_of_its_labels():
    patients = trial()
    pooled = {row.cell: row for row in compare(patients).pooled}
    *_, above, below = figure("course", patients).axes
    assert above.get_title() == "drug"
    assert [each.get_text() for each in below.get_xticklabels()] == ["rest", "paced"] * 2
    assert [each.get_text() for each in below.get_xticklabels(minor=True)] == ["pre", "post"]
    rows = [pooled[name, visit, "drug"] for visit in ("pre", "post") for name in ("rest", "paced")]
    for axes, found in ((above, [r.modulation for r in rows]), (below, [r.rate for r in rows])):
        diamonds = [y for line in axes.lines if line.get_marker() == "D" for y in line.get_ydata()]
        assert diamonds == [each.value for each in found]
        bars = np.array(axes.containers[0].lines[2][0].get_segments())[:, :, 1]
        assert bars == approx(np.array([(each.low, each.high) for each in found]))


def test_the_course_follows_each_patient_from_visit_to_visit():
    pre, post = trial()[:2]
    lines = figure("course", trial()).axes[0].collections[1].get_segments()
    assert len(lines) == 6
    assert list(lines[0][:, 1]) == [pre.phases[-1].modulation_hz, post.phases[0].modulation_hz]


def test_the_forests_legend_explains_only_what_is_drawn():
    first, *others = recordings(4)
    plain = methods([first, *others])
    odd = methods([changed(first, cut_short=True, modulation_high_hz=5), *others])
    assert all(words in odd and words not in plain for words in ("†", "An arrow"))
    many = methods([changed(each, cut_short=True) for each in recordings(90, ("rest",))])
    assert "order of their estimates" in many and "†" not in many and "order of" not in plain


def test_the_forest_puts_each_patient_above_their_own_group():
    panel = figure("forest", trial(4)).axes[0]
    names = [each.get_text() for each in panel.texts][::2]
    assert names == ["p00", "p02", "control", "p01", "p03", "drug", "Everyone"]
    alone = figure("forest", trial(3)).axes[0]
    assert [each.get_text() for each in alone.texts][::2][-2:] == ["p01 (drug)", "Everyone"]


@pytest.mark.parametrize("kind", paper.FIGURES)
@pytest.mark.parametrize(("people", "phases"), [(200, 2), (3, 24)])
def test_a_large_study_fits_a_page_and_no_labels_collide(kind, people, phases):
    drawn = figure(kind, recordings(people, [f"hour {n}" for n in range(phases)]))
    drawn.draw_without_rendering()
    assert drawn.get_figheight() * 25.4 <= 230.1
    for axes in drawn.axes:
        labels = [each for each in (*axes.texts, *axes.get_xticklabels()) if each.get_text()]
        boxes = [each.get_window_extent() for each in labels]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_methods_tell_only_what_was_run():
    plain, full = methods(recordings(4, phases=("rest",))), methods(trial())
    for words in (
        "24 ECG recordings of 12 patients",
        "groups were control (n = 6) and drug (n = 6)",
        "paced (5 min, paced at 7.5 breaths a minute)",
        "or the pacer (24 phases)",
        "compared phases and visits within",
        "between visits across groups",
        "Holm's correction",
        "on the fibrillatory rate were exploratory",
        "dashed between visits",
        "regressed on the fibrillatory rate",
    ):
        assert words in full and words not in plain
    assert "had their default values." in plain and "not been clinically validated" in plain
    assert "653492" in plain and "Holmqvist F, Stridh" not in plain
    assert "Too few patients" in methods(recordings(1)) and "t-test" not in methods(recordings(1))


def test_the_methods_give_the_settings_and_versions_that_differ():
    first, *others = (replace(p, settings=Settings(respiration="slope_range")) for p in trial(2))
    first = replace(first, settings=Settings(respiration="slope_range", known_af=True))
    text = methods([replace(first, software="0.2.0"), *others])
    assert "except respiration = slope_range and known_af = true (1 recording)." in text
    assert "0.2.0 (1 recording)" in text and "976925" in text and "1 patient whom" in text


def test_people_are_counted_once_for_each_cause_whatever_its_words():
    patients = trial()
    causes = (Cause.NOT_AF, Cause.MOSTLY_NOT_AF, Cause.NOT_AF, Cause.NO_FWAVES, None)
    patients[:5] = map(withheld, patients, causes)
    text = methods(patients[:-1], ["a folder is incomplete"])
    for words in (
        "in 3 of 12 patients",
        "other than atrial fibrillation (n = 2)",
        "no evidence of f-waves (n = 1)",
        "did not store (n = 1)",
        "Some had more than one reason",
        "Every recording gave the fibrillatory rate",
        "A visit was missing for 1 patient",
        "left out 1 further",
    ):
        assert words in text


def test_a_study_without_phases_claims_no_values(tmp_path):
    paper.write(Review(compare([replace(each, phases=()) for each in trial(2)])), tmp_path)
    text = (tmp_path / "methods.txt").read_text("utf-8")
    assert "No recording had a phase" in text and "Every recording gave" not in text


def test_every_cause_has_words():
    assert sorted(sum(methods_text.CAUSES.values(), ())) == sorted(Cause)


def test_the_references_are_those_of_the_manual():
    manual = (Path(__file__).parents[3] / "docs" / "methods.md").read_text("utf-8")
    plain = re.sub(r"\s+", " ", manual.replace("*", ""))
    assert all(each in plain for each in methods_text.REFERENCES.values())

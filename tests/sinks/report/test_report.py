import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from dsp import Event, Phase, PhaseSummary, Position, Protocol
from dsp.core.withheld import Cause
from sinks.formatting import Estimate
from sinks.report import Report, breath_cycle
from sinks.report.collect import MAX_PHASES
from sinks.report.findings import difference
from sinks.run_results import RunResults
from streamer.contracts import RunEnded
from tests.sinks.items import FS, block, started, step

AF = {"rhythm": "af", "lead": "V1", "afr_hz": 6.0, "resp_rate_hz": 0.2, "heart_rate_bpm": 60}


def phase(name, found=None, **fields):
    names = ("modulation_hz", "modulation_low_hz", "modulation_high_hz")
    values = dict(zip(names, found, strict=True)) if found else {}
    return PhaseSummary(**{"name": name, "start_s": 0, "end_s": 30} | values | fields)


def seconds(first, last, phase_s=None, **measures):
    for t in range(first, last + 1):
        yield block(t)
        item = step(t, **AF | measures)
        if phase_s:
            item = replace(item, position=Position(Phase(name="p"), t - t % phase_s, None))
        yield item


def page(phases, items=()):
    return collected(*items, RunEnded(tuple(phases))).html()


def collected(*items):
    report = Report(started())
    for item in items:
        report.handle(item)
    return report


def test_doubt_is_not_worded_as_absence():
    html = page([phase("rest", (0, 0, 0.12)), phase("paced", (0.3, 0.2, 0.4))])
    assert "Cannot tell whether the f-wave frequency follows breathing" in html
    assert "probably under 0.12 Hz" in html
    assert "The modulation is larger in paced" in html
    assert "+0.30 Hz (95% interval +0.14 to +0.40)" in html


def test_symmetric_intervals_combine_as_variances_do():
    found = difference(Estimate(10, 7, 13), Estimate(6, 2, 10))
    assert (found.value, found.low, found.high) == pytest.approx((4, -1, 9))


def test_withheld_values_waits_and_an_unfollowed_pacer_are_explained():
    html = page(
        [
            phase("rest", withheld={"modulation_hz": "V1 is off"}),
            phase("wait", (0.3, 0.2, 0.4), compared=False),
            phase("paced", (0.3, 0.2, 0.4), pacer_hz=0.125, follows_pacer=False),
        ]
    )
    assert "Reason: V1 is off." in html and "There is no result for rest." in html
    assert "did not follow the pacer (7.5 breaths a minute)" in html
    assert "wait against" not in html and "against wait" not in html


def test_names_stay_text_and_nothing_is_fetched():
    name = '"><script>x</script>'
    spectrum = {"spectrum_hz": [0.1, 0.2], "spectrum_hz2_per_hz": [1, 2]}
    mark = Event(t=1, kind="mark", text=name)
    html = page([phase(name, **AF, **spectrum)], [*seconds(1, 30), mark])
    assert "&lt;script&gt;" in html and "ECG, lead V1" in html
    assert not re.search(r"<script|src=|href=|url\(|\bnan\b", html)


def test_nothing_like_f_waves_is_drawn_outside_af():
    sinus = phase(
        "rest",
        rhythm="not_af",
        withheld={"modulation_hz": "not in AF"},
        withheld_cause={"modulation_hz": Cause.NOT_AF},
    )
    html = page([sinus], seconds(1, 30, rhythm="not_af", afr_hz=None))
    assert "Not measured: not in AF" in html
    assert re.findall("<figcaption>(ECG, lead II|f-wave)", html) == ["ECG, lead II"]


def test_a_run_without_signal_says_so():
    assert "no signal was analysed" in page([])


def test_forty_phases_all_have_results_and_the_first_have_signals():
    phases = [phase(f"p{n}", (0.3, 0.2, 0.4), start_s=20 * n, end_s=20 * n + 20) for n in range(40)]
    html = page(phases, seconds(1, 800, phase_s=20))
    assert html.count("The modulation is 0") == 40
    assert html.count("<figcaption>ECG, lead V1") == MAX_PHASES


def test_the_excerpt_is_the_clearest_and_keeps_true_time():
    run = collected(
        *seconds(1, 30, quality=0.2), *seconds(31, 40, quality=0.7), *seconds(41, 70, quality=0.3)
    )
    excerpt = run.signals[0].excerpt
    assert (excerpt.ecg_uv.times_s[0], excerpt.fwave_uv.times_s[0]) == (30, 30)
    assert np.argmax(excerpt.ecg_uv.values) == 100 and len(excerpt.ecg_uv.values) == 10 * FS


def test_no_signal_reaches_into_another_phase():
    signals = collected(*seconds(1, 100, phase_s=33), RunEnded(())).signals[33]
    for trace in (signals.excerpt.ecg_uv, signals.stretch.trend_hz, signals.stretch.breathing):
        assert 33 <= trace.times_s[0] < trace.times_s[-1] < 66


def test_what_is_kept_does_not_grow_with_the_run():
    def kept(until_s):
        events = (Event(t=t, kind="lead", text="V1 is off") for t in range(until_s))
        return len(pickle.dumps(collected(*seconds(1, until_s), *events)))

    assert kept(4000) < 1.05 * kept(1000)


CYCLE = {"breath_cycle_hz": [0.3, 0, -0.3, 0], "breath_cycle_margin_hz": [0.1] * 4}


def test_a_caution_qualifies_the_verdict_and_every_comparison():
    doubted = phase("paced", (0.3, 0.2, 0.4), modulation_caution="tape the <cable> down", **CYCLE)
    html = page([phase("rest", (0, 0, 0.1)), doubted])
    assert "The f-wave frequency follows breathing" not in html
    assert "but it may not be atrial" in html and "Tape the &lt;cable&gt; down." in html
    assert "The caution on paced may affect this difference" in html


@pytest.mark.parametrize(
    ("lag_deg", "words", "peak"),
    [
        (10, "rises on breathing in", "10° after"),
        (340, "rises on breathing in", "340° after"),
        (90, "is highest midway through breathing out", "90° after"),
        (180, "rises on breathing out", "180° after"),
        (-90, "is highest midway through breathing in", "270° after"),
    ],
)
def test_the_lag_is_put_into_words(lag_deg, words, peak):
    found = phase("p", (0.3, 0.2, 0.4), modulation_reference="sensor", modulation_lag_deg=lag_deg)
    html = page([found])
    assert f"The frequency {words}" in html and f"{peak} the end of breathing in" in html


def test_the_direction_allows_for_a_pacer_with_a_long_breath_out():
    protocol = Protocol(name="study", phases=(Phase(name="p", inhale_s=2, exhale_s=6),))
    found = phase("p", modulation_reference="pacer", modulation_lag_deg=270)
    assert "rises on breathing out" in breath_cycle.direction(found, protocol)


@pytest.mark.parametrize("reference", ["ecg", "sensor", "pacer"])
def test_the_breath_is_labelled_in_and_out_only_where_that_is_known(reference):
    html = page([phase("p", (0.3, 0.2, 0.4), modulation_reference=reference, **CYCLE)])
    assert html.count('class="band"') == 1
    assert ("the start of this cycle is arbitrary" in html) == (reference == "ecg")
    assert (">breathing in<" in html) == (reference != "ecg")


def test_rates_have_intervals_and_are_compared_even_without_a_modulation():
    rates = {"rest": 6.0, "paced": 5.7, "again": 6.05}
    html = page(
        phase(name, afr_hz=hz, afr_low_hz=hz - 0.1, afr_high_hz=hz + 0.1)
        for name, hz in rates.items()
    )
    assert "95% interval 5.90 to 6.10" in html
    assert "The fibrillatory rate is lower in paced" in html
    assert "−0.30 Hz (95% interval −0.44 to −0.16)" in html
    assert html.count("Cannot tell whether the fibrillatory rate differs") == 1


def test_one_noisy_phase_does_not_flatten_the_breaths_of_the_others():
    noisy = CYCLE | {"breath_cycle_margin_hz": [3.0] * 4}
    clean = phase("clean", (0.3, 0.2, 0.4), **CYCLE)
    both = breath_cycle.plots([clean, phase("noisy", (0, 0, 2), **noisy)], None)
    assert both[0] == breath_cycle.plots([clean], None)[0]
    assert "on a wider scale" in both[1].title


def test_the_direction_names_the_sensor_when_that_timed_a_paced_phase():
    found = phase("p", modulation_reference="pacer", resp_source="sensor", modulation_lag_deg=0)
    assert "the sensor's signal rises" in breath_cycle.direction(found, None)


def test_a_hundred_phases_are_a_row_or_a_line_each_and_chance_is_named():
    sizes = [(0.3, 0.2, 0.4)] * 7 + [(0.1, 0, 0.2)] * 93
    phases = [phase(f"p{n}", hz, start_s=60 * n, end_s=60 * n + 60) for n, hz in enumerate(sizes)]
    html, lines = page(phases), list(RunResults(started(), RunEnded(tuple(phases))).lines())
    shown = re.sub("<details>.*?</details>", "", html, flags=re.DOTALL)
    assert shown.count("<tr><th>p") == 100 and 'class="finding"' not in shown
    assert shown.count('class="band"') == 7 and html.count(" against p") == 99
    assert len(lines) == 103
    for text in (shown, lines[-2]):
        assert "phases, and detected in 7." in text and "by chance, which would be about 5 " in text

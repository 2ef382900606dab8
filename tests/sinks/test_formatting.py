import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp import PhaseSummary
from dsp.core.withheld import Cause
from dsp.results import ALPHA
from fwave.api import overview
from sinks.bed_state.state import BedState
from sinks.dashboard.app import MonitorApp
from sinks.dashboard.bed_screen import BedScreen
from sinks.dashboard.controls import Controls
from sinks.dashboard.log_lines import LogLines
from sinks.formatting import Estimate, clock, number, p_value
from sinks.report import Report
from sinks.run_results import RunResults
from sinks.web.bed import WebBed
from sinks.web.operator_view import BedFeed
from streamer.contracts import RunEnded
from tests.sinks.items import block, started, step, until


@given(st.floats(-10, 10), st.integers(0, 3))
def test_rounding_keeps_the_sign_and_only_zero_reads_as_zero(value, decimals):
    read = float(number(value, decimals).replace("−", "-"))
    assert (read > 0, read < 0) == (value > 0, value < 0)
    assert read == pytest.approx(value, abs=0.501 * 10**-decimals)


@given(st.floats(0, 1) | st.floats(ALPHA - 0.001, ALPHA + 0.001))
def test_a_p_value_stays_on_its_side_of_the_significance_level(p):
    _, sign, shown = p_value(p).split()
    assert (sign == "<" or float(shown) < ALPHA) == (p < ALPHA)


def test_a_p_that_storage_rounded_to_the_level_follows_the_interval():
    assert str(Estimate(0.09, 0.000002, 0.19, ALPHA)).endswith("0.000002 to 0.19; p < 0.05)")
    assert str(Estimate(0.09, 0, 0.19, ALPHA)).endswith(" 0 to 0.19; p = 0.05)")


def test_a_difference_is_detected_on_either_side_unless_its_test_disagrees():
    lower = Estimate(-0.05, -0.1, -0.0004, decimals=3, signed=True)
    assert lower.detected
    assert lower.brief == "−0.050 (−0.100 to −0.0004)"
    assert not Estimate(0.05, -0.0004, 0.1).detected
    assert not Estimate(0.05, 0.01, 0.1, p=0.06).detected


def test_a_clock_shows_hours_once_there_are_any():
    assert [clock(s) for s in (-1, 59.9, 3599, 3600)] == ["0:00", "0:59", "59:59", "1:00:00"]
    assert clock(61, hours=True) == "0:01:01"


async def every_display(**measures):
    """What each display says of one finished phase."""
    phase = PhaseSummary(name="rest", start_s=0, end_s=60, rhythm="af", **measures)
    ended = RunEnded((phase,))
    bed, report = WebBed(BedState("bed1", "lsl:ECG")), Report(started())
    for item in (started(), block(1), step(1), ended):
        bed.handle(item)
        report.handle(item)
    controls = Controls(bed.state, None, lambda: None)
    app = MonitorApp(lambda: BedScreen(controls, LogLines()), controls.quit)

    def screen():
        return "\n".join(strip.text for strip in app.screen._compositor.render_strips())

    async with app.run_test(size=(80, 24)):
        await until(lambda: "rest " in screen())
        dashboard = screen()
    return {
        "dashboard": re.search("rest .*", dashboard)[0].replace("–", " to "),
        "exit": "\n".join(RunResults(started(), ended).lines()),
        "web": str(BedFeed().next_view(bed)["phases"]),
        "report": re.search(r'class="verdict">.*?</div>', report.html(), re.DOTALL)[0],
        "notebook": overview.as_text("", [phase]),
    }


@pytest.mark.parametrize(
    ("low", "p", "limits"),
    [
        (0.003, 0.046, "0.003"),
        (0.00002, 0.04997, "0.00002"),
        (2e-6, 0.05, "0.000002"),
        (0, 0.05, "0"),
    ],
)
async def test_every_display_gives_the_same_interval_and_verdict(low, p, limits):
    shown = await every_display(
        modulation_hz=0.094, modulation_low_hz=low, modulation_high_hz=0.188, modulation_p=p
    )
    for display, text in shown.items():
        assert re.search(r"0\.09 .*?([\d.]+) to 0\.19", text)[1] == limits, display
        assert ("cannot tell" in text.lower()) == (low == 0), display
        assert "p = 0.05" not in text or low == 0, display


async def test_every_display_words_the_reason_for_a_phase_that_is_over():
    shown = await every_display(
        withheld={"modulation_hz": "9 s more needed"},
        withheld_cause={"modulation_hz": Cause.COUNTDOWN},
    )
    for display, text in shown.items():
        assert "too little usable signal (9 s more needed)" in text, display

from dataclasses import replace

import numpy as np
import pytest

from dsp import Event, Phase, PhaseSummary, Position, Protocol, Trace
from sinks.bed_state.pacer import SignalClock, guide_at
from sinks.dashboard import plots
from streamer.contracts import Link
from tests.sinks.dashboard.test_dashboard import MEASURES, Bedside
from tests.sinks.items import block, started, step, until

REST = Phase(name="[b]rest\x1b", duration_s=60)
WAIT = Phase(name="wait", compared=False)
PACED = Phase(name="paced", duration_s=60, inhale_s=4, exhale_s=6)
FOUND = {
    "modulation_hz": 0.2,
    "modulation_low_hz": 0.15,
    "modulation_high_hz": 0.25,
    "modulation_floor_hz": 0.06,
    "modulation_p": 0.001,
    "modulation_reference": "pacer",
}


class Session(Bedside):
    def __init__(self):
        super().__init__()
        protocol = Protocol(name="study", phases=(REST, WAIT, PACED))
        self.state.handle(replace(started(), protocol=protocol))
        self.second = 0

    def reach(self, position, finished=(), **measures):
        self.second += 1
        self.state.handle(block(self.second))
        plain = step(self.second, **MEASURES, **measures)
        self.state.handle(replace(plain, position=position, finished_phases=finished))

    def press(self, *keys):
        for key in keys:
            self.controls.press(key, key if len(key) == 1 else None)


def test_no_stray_or_held_key_cuts_a_timed_phase_short():
    session = Session()
    session.press("space", "y", "space")
    session.reach(Position(REST, 1, WAIT))
    session.press("y", "space", "space", "x", "y", "space")
    session.now += 6
    session.press("y")
    assert session.cues == [("next", "")]
    session.press("space", "y")
    session.reach(Position(WAIT, 2, PACED))
    session.press("space")
    assert session.cues == [("next", "")] * 3


def test_a_confirmation_does_not_carry_over_into_the_next_phase():
    session = Session()
    session.reach(Position(REST, 1, PACED))
    session.press("space")
    session.reach(Position(PACED, 2, None))
    session.press("y")
    assert not session.cues


def test_marks_are_set_at_once_and_letters_in_a_note_are_only_text():
    session = Session()
    session.press("m", "m", "n", *"q mx", "backspace", "enter", "n", "a", "escape")
    assert [text for _, text in session.cues] == ["mark 1", "mark 2", "note on mark 2: q m"]
    assert not session.quits


def test_leads_step_round_to_automatic():
    session = Session()
    session.press("l", "l", "l")
    assert session.cues == [("lead", "II"), ("lead", "V1"), ("lead", "")]


def test_the_guide_starts_empty_with_a_breath_in_and_keeps_uneven_halves():
    guides = [guide_at(Position(PACED, 7, None), t) for t in (6.9, 9, 11, 14, 17, 67.2)]
    assert [guide.fullness for guide in guides] == pytest.approx([0, 0.5, 1, 0.5, 0, 0], abs=1e-3)
    assert [guide.inhaling for guide in guides] == [True, True, False, False, True, False]


def test_signal_time_runs_evenly_through_late_bursts_and_a_drifting_device():
    clock, now = SignalClock(), np.arange(0, 120, 0.05)
    heard = 500 + 1.01 * now - np.random.default_rng(0).uniform(0, 0.4, 120).repeat(20)
    read = np.array([clock.read(*pair) for pair in zip(now, heard, strict=True)])
    assert np.abs(np.diff(read) / 0.05 - 1).max() < 0.11
    assert np.abs(read - heard).max() < 0.4


def test_breathing_and_frequency_line_up_although_breathing_comes_later():
    state = Bedside().state
    for history, end_s in ((state.frequency_hz, 100), (state.breathing, 93)):
        start = round(3 * history.fs)
        times = np.arange(start, end_s * history.fs) / history.fs
        history.add(Trace(start, history.fs, np.exp(-((times - 80.5) ** 2))))
    curves = [plot(state, id="x").curve(120) for plot in (plots.FrequencyPlot, plots.BreathingPlot)]
    peaks = [np.nanargmax(curve.high) / (len(curve.high) - 1) for curve in curves]
    assert peaks[0] == pytest.approx(peaks[1], abs=0.004)


async def test_only_a_finished_phase_gets_a_verdict():
    session = Session()
    async with session.app.run_test(size=(80, 24)):
        await session.shows("Press space to start [b]rest ")
        session.reach(Position(PACED, 0, None), follows_pacer=True, **FOUND)
        await session.shows("3/3 paced  0:59 left", "✓ Following", "provisional, vs the pacer")
        assert "detected" not in session.screen()
        unclear = FOUND | {"modulation_p": 0.3, "modulation_low_hz": 0.0}
        finished = (
            PhaseSummary(name=REST.name, start_s=0, end_s=1, **unclear),
            PhaseSummary(name="deep", start_s=1, end_s=2, **FOUND),
        )
        session.reach(Position(PACED, 0, None), finished, follows_pacer=False)
        session.state.handle(Event(t=2, kind="mark", text="[red]\x1b[2J"))
        await session.shows("NOT following", "(0–0.25) cannot tell", "(0.15–0.25) detected")
        await session.shows("[red] [2J", "▾")
        assert "\x1b" not in session.screen()


async def test_the_patient_sees_only_the_pacer_and_hears_each_turn(monkeypatch):
    session, bells = Session(), []
    monkeypatch.setattr(session.app, "bell", lambda: bells.append(1))
    async with session.app.run_test(size=(80, 24)) as pilot:
        await pilot.press("question_mark")
        await session.shows("Reading the screen", "Quality S")
        await pilot.press("s", "p")
        await session.shows("Breathe normally")
        session.reach(Position(PACED, 0, None))
        await until(lambda: bells and not any(map(str.isalnum, session.screen())))
        for _ in range(4):
            session.reach(Position(PACED, 0, None))
        await until(lambda: len(bells) == 2)
        session.state.handle(Link(False, "the cable is out"))
        await session.shows("Breathe normally", "No data: the cable is out")

"""What the operator is told, and asked, so that no session is spoilt unawares."""

from dataclasses import replace
from pathlib import Path

import pytest
from textual.events import Key

from dsp import PhaseSummary, Position, Protocol
from sinks.dashboard import ward_screen
from sinks.run_results import RunResults
from streamer.contracts import Behind, Origin, RecordingState, RunEnded
from streamer.version import RELEASE
from tests.sinks.dashboard.test_dashboard import MEASURES
from tests.sinks.dashboard.test_dashboard_session import FOUND, PACED, REST, WAIT, Session
from tests.sinks.dashboard.test_ward_dashboard import Station
from tests.sinks.items import started, step, until

STUDY = Protocol(name="study", phases=(REST, WAIT, PACED))
WAITING, PACING = Position(None, 0, REST), Position(PACED, 0, None)
RECORDED = RecordingState(Path("study/p-07"), 1_250_000)
DIVERTED = RecordingState(Path("study/p-07/run-2"), 9000, diverted=True)


def session_of(**origin):
    session, run = Session(), started()
    info = replace(run.info, origin=Origin(**origin))
    session.state.handle(replace(run, info=info, protocol=STUDY, patient="p-07"))
    session.reach(WAITING)
    return session


async def test_the_smallest_screen_says_whose_signal_it_is_and_where_it_is_kept():
    session = session_of(name="AmpA", id="sn1")
    async with session.app.run_test(size=(80, 24)) as pilot:
        await session.shows("Patient p-07", "AmpA (sn1)", RELEASE, "NOT RECORDING", "LIVE")
        session.state.handle(RECORDED)
        session.state.handle(Behind(7.2))
        await session.shows("REC study/p-07  1.2 MB", "analysis 7 s behind")
        assert "NOT RECORDING" not in session.screen()
        session.state.handle(replace(RECORDED, failing=True))
        await session.shows("NOT RECORDING: the disk is refusing")
        await until(lambda: "● REC" not in session.screen())
        await pilot.press("space", "p")
        await session.shows("Breathe normally")
        assert session.screen().split() == ["Breathe", "normally"]


async def test_a_replay_is_never_live():
    session = session_of(name="201.hea", replay=True)
    async with session.app.run_test(size=(80, 24)):
        await session.shows("REPLAY")
        assert "LIVE" not in session.screen()


async def test_a_diversion_is_told_until_the_protocol_starts():
    session = session_of()
    session.state.handle(DIVERTED)
    async with session.app.run_test(size=(80, 24)):
        await session.shows("p-07 already holds a session", "another patient", "--out")
        session.reach(PACING)
        await until(lambda: "already holds" not in session.screen())


def test_a_sound_session_starts_with_no_question_whatever_another_lead_does():
    session = session_of()
    session.state.handle(RECORDED)
    session.reach(WAITING, faults={"II": "off"})
    session.press("space")
    assert session.cues == [("next", "")]


@pytest.mark.parametrize(("rhythm", "words"), [("not_af", "not AF"), ("unknown", "not yet known")])
@pytest.mark.parametrize(
    ("recording", "cause"),
    [
        (Behind(0), "nothing is being recorded"),
        (DIVERTED, "run-2 as patient p-07"),
        (replace(RECORDED, failing=True), "the disk"),
    ],
)
def test_the_question_before_a_start_names_every_cause(rhythm, words, recording, cause):
    session = session_of()
    session.state.handle(recording)
    poor = step(2, faults={"V1": "off"}, **MEASURES | {"rhythm": rhythm})
    session.state.handle(replace(poor, position=WAITING))
    session.press("space", "space")
    assert all(each in session.controls.message for each in (words, cause, "V1 is off"))
    assert not session.cues
    session.press("y")
    assert session.cues == [("next", "")]


def test_a_yes_does_not_cover_a_cause_that_came_after_the_question():
    session = session_of()
    session.press("space")
    session.reach(WAITING, faults={"V1": "off"})
    session.press("y")
    assert not session.cues
    assert "V1 is off" in session.controls.message


def test_the_question_drops_a_cause_that_has_passed():
    session = session_of()
    session.press("space")
    session.state.handle(RECORDED)
    assert session.controls.message == "Ready now. Press y to start"


def test_the_padding_that_ends_a_stream_is_no_lead_fault():
    session = session_of()
    session.state.handle(replace(step(2, faults={"V1": "missing samples"}), metrics=None))
    assert not any(session.state.lead_faults.values())


def test_quitting_and_repeating_ask_first_during_a_protocol():
    session = session_of()
    session.reach(PACING)
    session.press("q", "q", "r", "r", "x", "y")
    assert not (session.quits or session.cues)
    session.press("r", "y", "r", "y")
    assert (session.cues, session.quits) == ([("repeat", "")], [])
    session.press("q", "y")
    assert session.quits


@pytest.mark.parametrize("position", [PACING, Position(WAIT, 0, PACED)])
async def test_no_key_ends_anything_in_the_patients_view(position):
    session = session_of()
    session.reach(position)
    async with session.app.run_test(size=(80, 24)) as pilot:
        await pilot.press("q", "p", "y", "q", "y", "space", "y", "r", "y", "ctrl+c", "ctrl+q")
    assert not (session.quits or session.cues)


async def test_ctrl_c_does_not_overtake_the_key_that_opens_the_patients_view():
    session = session_of()
    async with session.app.run_test(size=(80, 24)):
        for key in ("p", "ctrl+c", "s"):
            session.app.post_message(Key(key, None))
        await until(lambda: session.controls.sound)
    assert not session.quits


async def test_leaving_af_and_spoilt_phases_are_marked():
    session = session_of()
    finished = (
        PhaseSummary(name="deep", start_s=0, end_s=1, compared=False, abandoned=True, **FOUND),
        PhaseSummary(name="deep", start_s=1, end_s=2, cut_short=True, **FOUND),
    )
    sinus = step(2, **MEASURES | {"rhythm": "not_af"})
    session.state.handle(replace(sinus, position=PACING, finished_phases=finished))
    async with session.app.run_test(size=(80, 24)):
        await session.shows("▲ NOT IN AF", "abandoned", "cut short, detected, vs the pacer")
        assert session.screen().count("detected") == 1


async def test_a_ward_shows_its_lag_and_guards_its_protocols(monkeypatch):
    monkeypatch.setattr(ward_screen, "SLIP_S", 0)
    monkeypatch.setattr(ward_screen, "MESSAGE_S", 3600)
    station = Station()
    async with station.dashboard.app.run_test(size=(80, 24)) as pilot:
        station.admit("bed1", replace(step(1, **MEASURES), position=PACING), RECORDED, Behind(7))
        await station.shows("▲ 7 s behind", "analysis 7 s behind", "REC")
        await pilot.press("enter", "p", "q", "ctrl+c")
        assert len(station.dashboard.app.screen_stack) == 2
        await pilot.press("p", "q", "q")
        await station.shows("A protocol is under way at bed1")
        assert not station.quits
        await pilot.press("y")
        assert station.quits
    station.tasks[0].cancel()


def test_the_closing_words_cover_every_phase_of_the_protocol():
    phases = (
        PhaseSummary(name="wait", start_s=0, end_s=9, compared=False, abandoned=True),
        PhaseSummary(name="paced", start_s=9, end_s=59, cut_short=True, afr_hz=6.0, **FOUND),
    )
    run = replace(started(), protocol=STUDY, patient="p-07")
    words = "\n".join(RunResults(run, RunEnded(phases), Path("p-07")).lines())
    for expected in (
        "patient p-07",
        f"{REST.name}: never run\n",
        "wait: abandoned after 0 min 9 s",
        "paced: cut short after 0 min 50 s",
        "0.20 Hz (95% interval 0.15 to 0.25; p = 0.001): detected",
        str(Path("p-07/report.html")),
    ):
        assert expected in words


CAUTION = {"modulation_caution": "the electrodes move with each breath: tape the cable down"}


async def test_a_caution_shows_while_it_holds_and_stays_beside_the_verdict():
    session = session_of()
    done = PhaseSummary(name="deep", start_s=0, end_s=2, **FOUND, **CAUTION)
    session.state.handle(replace(step(2, **MEASURES, **CAUTION), position=PACING))
    async with session.app.run_test(size=(80, 24)):
        await session.shows("▲ The electrodes move with each breath: tape the cable down.")
        session.state.handle(replace(step(3, **MEASURES), finished_phases=(done,)))
        await session.shows("detected (▲ artefact?), vs the pacer")
        await until(lambda: "tape the cable" not in session.screen())


async def test_a_ward_shows_which_bed_has_a_caution():
    station = Station()
    async with station.dashboard.app.run_test(size=(80, 24)):
        station.admit("bed1", step(1, **MEASURES, **CAUTION))
        await station.shows("▲ artefact? The")
    station.tasks[0].cancel()


def test_the_closing_words_give_the_caution_and_the_interval_of_the_rate():
    rate = {"afr_hz": 6.0, "afr_low_hz": 5.9, "afr_high_hz": 6.1}
    phase = PhaseSummary(name="paced", start_s=0, end_s=60, **rate, **FOUND, **CAUTION)
    words = "\n".join(RunResults(started(), RunEnded((phase,))).lines())
    assert "6.00 Hz (95% interval 5.90 to 6.10)" in words
    assert "detected, but it may not be atrial" in words
    assert "CAUTION: The electrodes move" in words

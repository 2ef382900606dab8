"""The screen names flutter, and says when the operator has overruled the verdict."""

from dataclasses import replace

from dsp import Settings
from sinks.bed_state import cautions
from sinks.bed_state.state import BedState
from sinks.dashboard import ward_table
from tests.sinks.items import started, step


def bed(*, known_af=False, **measures):
    state = BedState("bed1", "lsl:bed1", lambda: 0.0)
    state.handle(replace(started(), settings=Settings(known_af=known_af)))
    state.handle(step(1, rhythm="not_af", **measures))
    return state


def test_the_ward_overview_gives_flutter_with_its_rate():
    assert "flutter 4.20 Hz" in ward_table.table([bed(flutter_hz=4.2)], None, 4, 80).plain


def test_known_af_is_shown_and_the_rhythm_is_not_asked_about():
    assert "the rhythm is not AF" in cautions.before_starting(bed())
    assert not any("rhythm" in each for each in cautions.before_starting(bed(known_af=True)))
    assert "overruled" in ward_table.note(bed(known_af=True))[0]


def test_overruled_flutter_is_still_warned_of():
    assert not cautions.signal_faults(bed(known_af=True))
    [warning] = cautions.signal_faults(bed(known_af=True, flutter_hz=4.8))
    assert warning.startswith("FLUTTER, overruled")

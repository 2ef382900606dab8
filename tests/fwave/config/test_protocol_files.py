from types import SimpleNamespace

import pytest

from dsp import Cue, InputError, Settings
from fwave.config.plan import Options, make_plan
from fwave.config.protocol_files import load_protocol, show_protocols
from replay_tools.recording import RecordedSession
from streamer.contracts import Block, StreamInfo
from streamer.markers import Marker

BLOCKADE = load_protocol("vagal-blockade")


@pytest.mark.parametrize(
    ("name", "phases"),
    [
        ("controlled-respiration", [(300, None), (300, 0.125)]),
        ("vagal-blockade", [(300, None), (300, 0.125), (None, None), (300, 0.125)]),
        ("deep-breathing", [(60, 0.1), (300, None)]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_printed_protocol_is_a_file_to_copy(name, phases, encoding, capsys, tmp_path):
    show_protocols(name)
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out, encoding)
    mine = load_protocol(str(tmp_path / "mine.toml"))
    assert mine == load_protocol(name)
    assert [(phase.duration_s, phase.pacer_hz) for phase in mine.phases] == phases


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[phases]]\nname = 'a'", "no version"),
        ("version = 1", "missing required field `phases`"),
        ("version = 1\n[[phases]]\nname = 'a'\nduration = 5", "unknown field `duration`"),
        ("version = 1\n[[phases]]\nname = 'a'\ninhale_s = 4", "both inhale_s and exhale_s"),
    ],
)
def test_a_bad_protocol_names_its_file_and_fault(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml.*{cause}"):
        load_protocol(str(tmp_path / "bad.toml"))


def plan(options, *, cues=(), markers=(), session=None):
    recording = SimpleNamespace(
        cues=cues,
        markers=[Marker(*each) for each in markers],
        session=session,
        info=StreamInfo(1, ("V1",)),
        blocks=lambda: [Block(0, [[0.0]] * 900)],
    )
    return make_plan(options, "file", recording)


def steering(plan):
    return tuple(cue for cue in plan.cues if cue.kind != "pacer")


def test_a_recorded_session_is_repeated_unless_options_override_it():
    session = RecordedSession("bed7", Settings(osp_delays=9), BLOCKADE)
    cues = (Cue(3, "next"), Cue(4, "lead", "II"), Cue(5, "mark", "cough"))
    same = plan(Options(), cues=cues, session=session)
    assert (same.bed, same.settings, steering(same)) == ("bed7", session.settings, cues)
    other = plan(Options(lead="V1", start_s=9, next_s=(700,)), cues=cues, session=session)
    assert steering(other) == (cues[2], Cue(9, "next"), Cue(700, "next"))
    assert other.settings == Settings(osp_delays=9, lead="V1")


def test_a_protocol_starts_by_itself_only_if_nothing_else_steers():
    assert plan(Options(), session=RecordedSession("b", Settings(), BLOCKADE)).steered
    wanted = Options(protocol=BLOCKADE)
    assert not plan(wanted, session=RecordedSession("b", Settings())).steered
    assert plan(
        wanted, cues=[Cue(1, "mark", "baseline")], session=RecordedSession("b", Settings())
    ).steered
    assert not plan(wanted, markers=((1, "cough"),)).steered
    assert plan(wanted, markers=((1, "Baseline"),)).steered


def test_a_floor_is_listed_and_a_bad_one_names_its_file(tmp_path, capsys):
    path, text = tmp_path / "own.toml", 'version = 1\n[[phases]]\nname = "a"\nduration_s = 900\n'
    path.write_text(text + "until_floor_hz = 0.08")
    show_protocols(str(path))
    assert "a: until the floor is 0.08 Hz, for at most 900 s" in capsys.readouterr().out
    path.write_text(text + "until_floor_hz = 80")
    with pytest.raises(InputError, match=r"own\.toml: a: until_floor_hz is 80; it must be"):
        show_protocols(str(path))

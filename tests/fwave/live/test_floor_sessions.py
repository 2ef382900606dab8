"""A recorded session keeps the end that its floor gave a phase."""

import asyncio

from dsp import Phase, Protocol, Settings
from fwave.batch.analyze import analyze
from fwave.config.plan import Options
from fwave.live.outputs import result_sinks
from replay_tools.players.playback import Playback
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, write_recording
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed
from tests.fwave.live.test_sessions import assert_repeats, spans, summary

PROTOCOL = Protocol(
    name="p",
    phases=(
        Phase(name="enough", duration_s=900, until_floor_hz=0.2),
        Phase(name="paced", duration_s=8, inhale_s=4.0, exhale_s=4.0),
    ),
)


async def test_phases_stay_where_the_patient_met_them_unless_they_are_timed_anew(tmp_path):
    patient = Patient(leads=("V1",), fs=125, resp_channel=True)
    source = Playback(open_recording(write_recording(tmp_path / "af", patient, 320)), speed=1000)
    live, bed = tmp_path / "live", Bed("b", Settings(), protocol=PROTOCOL, start_s=0)
    sinks = result_sinks(live, bed)
    await run_bed(source, bed, sinks, stop=asyncio.Event(), lossless=sinks)
    assert summary(live)["phases"][0]["floor_reached"]
    assert_repeats(live, tmp_path / "again")
    report = (tmp_path / "again/recording/report.html").read_text()
    assert "ended on reaching the floor of 0.2 Hz" in report

    def without_a_stretch(name, **options):
        options = Options(exclude=((100, 130),), **options)
        assert analyze([live / "recording.xdf"], tmp_path / name, options, jobs=1) == 0
        return spans(tmp_path / name / "recording")

    assert without_a_stretch("kept") == spans(live)
    assert without_a_stretch("anew", start_s=0)[0][2] > spans(live)[0][2]

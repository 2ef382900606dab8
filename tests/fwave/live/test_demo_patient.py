"""The demo shows what pacing does."""

from dsp import Analyzer, Cue
from fwave.live import demo
from fwave.live.demo_patient import DemoPatient
from tests.sinks.items import stream


async def test_the_demo_has_no_modulation_at_baseline_and_a_plain_one_when_paced():
    patient = DemoPatient(demo.PATIENT, demo.PACED_MODULATION_HZ)
    analyzer = Analyzer(patient.info.fs, patient.info.channels, protocol=demo.PROTOCOL)
    analyzer.cue(Cue(0, "next"))
    blocks = patient.blocks()
    for _ in range(sum(phase.duration_s for phase in demo.PROTOCOL.phases)):
        await patient.run(stream(*analyzer.advance(next(blocks).samples)))
    analyzer.finish()
    baseline, paced = analyzer.summary()
    assert baseline.modulation_low_hz == 0
    assert paced.modulation_low_hz > baseline.modulation_high_hz
    assert (paced.modulation_reference, paced.modulation_caution) == ("pacer", None)
    assert abs((paced.modulation_lag_deg - demo.PATIENT.modulation_lag_deg + 180) % 360 - 180) < 30

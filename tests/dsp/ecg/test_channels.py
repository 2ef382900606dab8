import pytest

from dsp import Analyzer, InputError, Settings
from dsp.ecg.channels import is_ecg, is_respiration, standard_lead


@pytest.mark.parametrize(
    ("name", "standard"),
    [
        ("MLII", "II"),
        ("ii", "II"),
        (" II", "II"),
        ("Lead III", "III"),
        ("AVR", "aVR"),
        ("ECG V1", "V1"),
        ("ECG_V1", "V1"),
        ("v1 (mV)", "V1"),
        ("MCL1", "V1"),
        ("V", "V"),
        ("ECG, ECG recorded using bedside monitor, lead II", "II"),
        ("ECG", None),
        ("EKG2", None),
    ],
)
def test_the_usual_spellings_are_ecg(name, standard):
    assert is_ecg(name)
    assert standard_lead(name) == standard


@pytest.mark.parametrize(
    "name",
    ["PLETH", "ABP", "CS12", "HIS", "nSeq", "Resp", "ECG counter", "ECG HR", "EEG C3", "ch1", ""],
)
def test_other_signals_are_not_ecg(name):
    assert not is_ecg(name)


def test_a_breathing_waveform_is_told_from_a_breathing_rate():
    assert all(map(is_respiration, ["RESP", "resp, Impedance pneumography", "Respiration 1"]))
    assert not is_respiration("Resp rate")


def test_naming_an_unfamiliar_channel_vouches_for_it():
    assert Analyzer(250, ["ch1", "ch2"], settings=Settings(lead="ch2")).ecg_leads == ("ch2",)


@pytest.mark.parametrize(
    ("channels", "lead", "message"),
    [
        (["PLETH", "ABP"], None, r"no ECG lead among the channels \(PLETH, ABP\)"),
        (["II", "PLETH"], "pleth", "pleth is not a surface ECG lead"),
        (["MLII", "V1"], "V5", "there is no lead V5; choose one of MLII, V1"),
    ],
)
def test_a_refusal_lists_what_there_is(channels, lead, message):
    with pytest.raises(InputError, match=message):
        Analyzer(250, channels, settings=Settings(lead=lead))

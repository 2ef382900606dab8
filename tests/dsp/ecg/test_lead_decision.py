"""Which channels are leads, by their types and by the names beside them."""

import pytest

from dsp import InputError
from dsp.ecg.channels import Montage, channel_types, lead_columns


@pytest.mark.parametrize(
    ("channels", "leads"),
    [
        ("D1 D2 D3", "D1 D2 D3"),
        ("D1 D2 D3 aVR C1 C2", "D1 D2 D3 aVR"),
        ("D1 D2 D3 D4", ""),
        ("A1 D1 D2 EXG1", ""),
        ("Fp1 Cz D1 ECG", "ECG"),
        ("V1 V2 V9 V10", ""),
        ("ECG_Raw ECG_R_Peaks ECG_T_Offsets ECG_Phase_Atrial ECG_Rate", "ECG_Raw"),
    ],
)
def test_a_name_is_judged_with_those_beside_it(channels, leads):
    names = channels.split()
    assert [names[column] for column in lead_columns(names)] == leads.split()


def test_a_type_overrules_a_name_that_does_not_say_ecg():
    assert lead_columns(["Aux", "V1", "EKG", "II"], None, ["ecg", "EEG", "EEG", ""]) == (0, 2, 3)


@pytest.mark.parametrize(
    ("stream", "channels", "columns"),
    [("EEG", ["D1", "V1"], (1,)), ("ECG", ["ch1", "Resp"], (0,)), ("ECG", ["ch1", "II"], (1,))],
)
def test_the_type_of_a_stream_settles_doubts(stream, channels, columns):
    assert lead_columns(channels, None, channel_types(channels, (), stream)) == columns


@pytest.mark.parametrize("lead", ["Sample", "EXG1", "D2"])
def test_the_user_may_name_any_channel_not_known_to_be_something_else(lead):
    assert Montage.of(["Sample", "EXG1", "D1", "D2"], lead).names == (lead,)


@pytest.mark.parametrize("lead", ["Pleth", "Aux"])
def test_a_channel_known_to_be_something_else_is_refused(lead):
    with pytest.raises(InputError, match="not a surface ECG lead"):
        Montage.of(["Pleth", "Aux", "II"], lead, ["", "EMG", ""])

import pytest

from dsp import InputError
from replay_tools.readers import open_recording

BORN = "<DateofBirth>01-02-1950</DateofBirth>"


@pytest.mark.parametrize("name", ["r", "r.dcm", "r.ecg", "r.txt"])
@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (bytes(128) + b"DICM" + BORN.encode(), "DICOM"),
        (bytes(16) + b"SCPECG" + BORN.encode(), "SCP-ECG"),
        (f"<AnnotatedECG>{BORN}".encode(), "HL7 aECG"),
        (f'<?xml version="1.0"?>\n<RestingECG>{BORN}'.encode(), "GE MUSE"),
        (f'<?xml version="1.0"?>\n<restingecgdata>{BORN}'.encode("utf-16"), "Philips"),
    ],
)
def test_a_format_that_is_not_read_is_named_by_its_content(tmp_path, name, content, kind):
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{kind}.*as EDF, or as CSV") as refusal:
        open_recording(path)
    assert "1950" not in str(refusal.value).replace(str(path), "")

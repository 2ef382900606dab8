"""ECG formats that fwave does not read, known by their content whatever the file is called."""

import re
from pathlib import Path

from dsp import InputError

_START_BYTES = 4096
_XML_KINDS = {
    rb"<(\w+:)?AnnotatedECG\b": "an HL7 aECG XML file",
    rb"<RestingECG\b": "a GE MUSE ECG XML file",
    rb"<restingecgdata\b": "a Philips ECG XML file",
    rb"(?i)ecg|ekg|cardio|waveform": "an ECG XML file",
    rb"": "an XML file",
}


def refuse_unread_format(path: Path) -> None:
    """Say what such a file is, and nothing of what it holds."""
    with path.open("rb") as file:
        kind = _kind(file.read(_START_BYTES))
    if kind:
        raise InputError(
            f"{path} is {kind}, which fwave does not read; export the ECG from the program that"
            " wrote it as EDF, or as CSV with a column for time and one for each lead"
        )


def _kind(start: bytes) -> str | None:
    if start[128:132] == b"DICM":
        return "a DICOM file"
    # A checksum and a size are followed by section 0, with its own checksum and then its number.
    if start[16:22] == b"SCPECG" and start[8:10] == b"\0\0":
        return "an SCP-ECG file"
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # UTF-8 or UTF-16
    if re.match(rb"<\?xml\s|<(\w+:)?(AnnotatedECG|RestingECG|restingecgdata|CardiologyXML)", text):
        return next(kind for pattern, kind in _XML_KINDS.items() if re.search(pattern, text))
    return None

"""Samples as text: CSV and its kin, and OpenSignals."""

from pathlib import Path

from replay_tools.readers.text.layout import find_layout
from replay_tools.readers.text.lines import first_lines
from replay_tools.readers.text.opensignals import is_opensignals, opensignals_layout
from replay_tools.readers.text.recording import TextRecording
from replay_tools.recording import Recording
from streamer.device import Device


def open_text(path: Path, device: Device) -> Recording:
    """Tell the layout from the first lines, then read the file through for its rate and unit."""
    head = first_lines(path)
    describe = opensignals_layout if is_opensignals(head) else find_layout
    return TextRecording(path, describe(path, head, device), device)

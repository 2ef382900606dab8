"""MATLAB files: plain variables, and the exports of BIOPAC and LabChart."""

from pathlib import Path

from replay_tools.readers.arrays import ArrayRecording
from replay_tools.readers.checks import parsing
from replay_tools.readers.matlab.container import read_variables
from replay_tools.readers.matlab.labchart import is_labchart, open_labchart
from replay_tools.readers.variables import open_variables
from streamer.device import DeviceOptions


def open_matlab(path: Path, device: DeviceOptions) -> ArrayRecording:
    """BIOPAC's export is a plain matrix with labels, units and a sample interval."""
    with parsing(path, "a MATLAB file"):
        variables = read_variables(path)
        opener = open_labchart if is_labchart(variables) else open_variables
        return opener(path, device, variables)

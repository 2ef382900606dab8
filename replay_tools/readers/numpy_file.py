"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dsp import InputError
from replay_tools.readers.arrays import ArrayRecording, Stored
from replay_tools.readers.checks import check_expansion, parsing
from replay_tools.readers.variables import open_variables
from streamer.device import DeviceOptions
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_SAVE_PLAIN = "save the samples with numpy.save as a plain array of numbers"


def open_numpy(path: Path, device: DeviceOptions) -> ArrayRecording:
    """A .npy file is mapped, and a .npz file is read whole."""
    with parsing(path, "a NumPy file"):
        with path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
        arrays = _archive(path) if is_archive else {"data": _mapped(path)}
        variables: dict[str, Stored] = {}
        for name, array in arrays.items():
            fields = array.dtype.names
            variables |= {f"{name}.{f}": array[f] for f in fields} if fields else {name: array}
        return open_variables(path, device, variables)


def _mapped(path: Path) -> Stored:
    with path.open("rb") as file:
        if _header(file)[1].hasobject:
            raise InputError(f"{path} holds pickled objects, which could run code; {_SAVE_PLAIN}")
    return npy.open_memmap(path, mode="r")


def _archive(path: Path) -> dict[str, Stored]:
    arrays, size = {}, 0
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{path} was not packed by NumPy; {_SAVE_PLAIN}")
            with archive.open(member) as file:
                count, dtype = _header(file)
                if dtype.hasobject:
                    log.warning("%s holds pickled objects, which are passed over", path)
                    continue
                size += max(member.file_size, count * dtype.itemsize)
                check_expansion(path, size, _SAVE_PLAIN)
                file.seek(0)
                name = member.filename.removesuffix(".npy")
                arrays[name] = npy.read_array(file, allow_pickle=False)
    return arrays


def _header(file: IO[bytes]) -> tuple[int, np.dtype[np.generic]]:
    """How many values the array claims, and their type."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return math.prod(shape), dtype

"""The variables of a MATLAB file: by scipy up to version 7, and by h5py in version 7.3."""

import math
import struct
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io.matlab import loadmat, matfile_version

from dsp import InputError
from replay_tools.readers.arrays import Stored
from replay_tools.readers.checks import check_expansion, check_size, import_extra, inflated_size

_MATRIX, _COMPRESSED = 14, 15  # types of data element
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT, _SPARSE, _NUMBERS, _OPAQUE = 4, 5, range(6, 16), 17  # classes of matrix
_COMPLEX = 0x800
_DEEPEST_STRUCT = 3
_MAX_VARIABLES = 10_000
_MAX_STREAMED_GIB = 64
_SMALL = 2**16  # values; a larger dataset stays in its file
_CACHE_BYTES = 2**24  # holds the pieces under one chunk of samples, so each is unpacked once
_SAVE_IN_PIECES = "save it in MATLAB with -v7.3, which is read in pieces"

Named = Iterator[tuple[str, Stored]]


def read_variables(path: Path) -> dict[str, Stored]:
    """Numbers and text by name, with the fields of a struct as "struct.field"."""
    with path.open("rb") as file:
        major, _ = matfile_version(file)
    if major == 2:
        return _hdf5_variables(path)
    size = _expanded_size(path) if major else path.stat().st_size
    check_expansion(path, size, _SAVE_IN_PIECES)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they quote the file
        loaded = loadmat(file)
    return dict(each for name, value in loaded.items() for each in _flattened(name, value))


def _expanded_size(path: Path) -> int:
    size = 0
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise InputError(f"{path} was cut short; copy or export it again")
            if kind == _COMPRESSED:  # its checksum shows any damage
                size += inflated_size(file, length)
            else:
                size += length
                _check_matrix(file, order, end)
            check_expansion(path, size, _SAVE_IN_PIECES)
            file.seek(end)
    return size


def _check_matrix(file: BinaryIO, order: str, end: int) -> None:
    """scipy crashes the process if an element that should hold numbers is of another type."""
    if file.tell() == end:
        return
    (flags,) = struct.unpack(f"{order}8xI4x", file.read(16))
    form, room, plain, matrices = flags & 0xFF, end - file.tell(), 0, 0
    while file.tell() < end:
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # a small element, whose data lie in its tag
            kind, length = kind & 0xFFFF, 0
        after = file.tell() + length
        if after > end or (kind != _MATRIX and kind not in _PLAIN_TYPES):
            raise ValueError("a damaged element")
        if kind == _MATRIX:
            _check_matrix(file, order, after)
        elif not plain and form not in (_SPARSE, _OPAQUE):
            shape = struct.unpack(f"{order}{length // 4}I", file.read(length))
            if math.prod(shape) > room:  # scipy would allocate it before reading it
                raise ValueError("a damaged shape")
        plain, matrices = plain + (kind != _MATRIX), matrices + (kind == _MATRIX)
        file.seek(after + -length % 8)
    if form in (_TEXT, _SPARSE, *_NUMBERS):
        # The shape, the name and the values, with two arrays of indices if they are sparse.
        needed = 3 + bool(flags & _COMPLEX) + 2 * (form == _SPARSE)
        if matrices or plain < needed:
            raise ValueError("a damaged matrix")


def _flattened(name: str, value: object, depth: int = 0) -> Named:
    if not isinstance(value, np.ndarray) or name.startswith("__") or depth > _DEEPEST_STRUCT:
        return
    if value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _flattened(f"{name}.{field}", value.flat[0][field], depth + 1)
    elif value.dtype.kind != "O":
        yield name, value
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
        yield name, np.array(["".join(cell.flat) for cell in value.flat], str)
    elif value.size == 1:
        yield from _flattened(name, value.flat[0], depth + 1)


def _hdf5_variables(path: Path) -> dict[str, Stored]:
    h5py = import_extra(path, "h5py", "matlab")
    file = h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES)  # closes with its last dataset
    return dict(islice(_Hdf5(path, h5py).members(file, "", 0), _MAX_VARIABLES))


class _Hdf5:
    """HDF5 has MATLAB's axes in reverse, and text as UTF-16 numbers."""

    def __init__(self, path: Path, h5py: Any) -> None:
        self._path, self._h5py, self._loaded_bytes = path, h5py, 0

    def members(self, group: Any, prefix: str, depth: int) -> Named:
        for name in group:
            # Any other link could lead into another file.
            is_here = isinstance(group.get(name, getlink=True), self._h5py.HardLink)
            if is_here and not name.startswith("#"):
                yield from self._flattened(prefix + name, group[name], depth)

    def _flattened(self, name: str, item: Any, depth: int) -> Named:
        if depth > _DEEPEST_STRUCT:
            return
        if isinstance(item, self._h5py.Group):
            if "MATLAB_sparse" not in item.attrs:
                yield from self.members(item, f"{name}.", depth + 1)
        elif item.external or item.is_virtual:
            return
        elif item.attrs.get("MATLAB_empty"):
            yield name, np.array([""]) if _is_text(item) else np.empty(0)
        elif _is_text(item):
            rows = np.atleast_2d(self._load(item).T).astype("<u2")
            yield name, np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        elif self._h5py.check_dtype(ref=item.dtype):
            yield from self._cells(name, item, depth)
        elif item.size <= _SMALL:
            yield name, self._load(item).T
        else:
            check_size(self._path, "GiB in one array", item.nbytes / 2**30, _MAX_STREAMED_GIB)
            piece = int(np.prod(item.chunks or 1)) * item.dtype.itemsize
            check_expansion(self._path, piece, "save it again in MATLAB")
            yield name, item

    def _cells(self, name: str, item: Any, depth: int) -> Named:
        cells = [item.file[ref] for ref in item[()].flat] if item.size <= _MAX_VARIABLES else []
        if cells and all(map(_is_text, cells)):
            texts = (text for cell in cells for _, text in self._flattened(name, cell, depth))
            yield name, np.array(["".join(text) for text in texts])
        elif len(cells) == 1:
            yield from self._flattened(name, cells[0], depth + 1)

    def _load(self, item: Any) -> Stored:
        self._loaded_bytes += item.nbytes
        check_expansion(self._path, self._loaded_bytes, "save only the recording in it")
        return np.asarray(item[()])


def _is_text(item: Any) -> bool:
    return item.attrs.get("MATLAB_class") in (b"char", "char")

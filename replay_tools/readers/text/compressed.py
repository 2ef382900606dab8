"""The bytes of a text file, which may be compressed with gzip."""

import gzip
import io
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from dsp import InputError

# Samples shrink to about a quarter, and to a twentieth beside many constant columns.
MAX_EXPANSION = 100
ALWAYS_ALLOWED_BYTES = 2**26


def open_bytes(path: Path, on_cut: Callable[[], None]) -> BinaryIO:
    """Unpacks a .gz file as it is read, and calls `on_cut` if its end is missing."""
    if path.suffix.lower() != ".gz":
        return path.open("rb")
    return io.BufferedReader(_Unpacked(path, on_cut))


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Path, on_cut: Callable[[], None]) -> None:
        self._path, self._on_cut = path, on_cut
        self._file = gzip.GzipFile(path)
        self._limit = max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._file.readinto1(buffer)
        except EOFError:
            self._on_cut()
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{self._path} is damaged, or is not compressed with gzip; copy it again"
            ) from error
        if self._file.tell() > self._limit:
            raise InputError(
                f"{self._path} expands to over {MAX_EXPANSION} times its size; "
                "if you trust it, unpack it and name the unpacked file"
            )
        return count

    def close(self) -> None:
        if hasattr(self, "_file"):  # not if opening failed
            self._file.close()
        super().close()

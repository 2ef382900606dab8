"""An array from the caller, read as a file of the same numbers would be."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dsp import Array, InputError
from replay_tools.readers.arrays import ArrayRecording, Column, Stretch
from replay_tools.readers.fingerprint import FilePrint, Fingerprint
from replay_tools.readers.frames import Signal
from replay_tools.readers.missing_unit import with_inferred_unit
from replay_tools.recording import Recording
from streamer.belt.choice import with_belt
from streamer.contracts import Origin
from streamer.device import DeviceOptions

ARRAY_NAME = "array"
_IN_MESSAGES = Path("the array")


def open_array(samples: ArrayLike, device: DeviceOptions) -> tuple[Recording, Fingerprint]:
    """The array as a recording in microvolts, and what tells it from any other."""
    values = _numbers(samples)
    if device.fs is None or device.channels is None:
        raise InputError('an array needs its rate and names, as in fs=500, channels=["II", "V1"]')
    width = len(device.channels)
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width:
        hint = "; pass its transpose, .T" if values.ndim == 2 and len(values) == width else ""
        raise InputError(f"the array is shaped {values.shape}, not (rows, {width}){hint}")
    signals = [Signal(name, "") for name in device.channels]
    whole = Stretch(len(values), [Column(values, (None, column)) for column in range(width)])
    recording = ArrayRecording(_IN_MESSAGES, device, signals, device.fs, [whole])
    recording.info = replace(recording.info, origin=Origin(ARRAY_NAME, replay=True))
    recording.info = with_belt(recording.info, device.resp, device.lead)
    content = FilePrint(values.nbytes, hashlib.sha256(values.ravel().data).hexdigest())
    return with_inferred_unit(_IN_MESSAGES, recording), (content,)


def _numbers(samples: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(samples):
            raise TypeError("they are complex")
        values: Array = np.ma.filled(np.ma.asarray(samples, dtype=np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"give a path, what fwave.read returns, or an array of real numbers ({error})"
        ) from None
    return values

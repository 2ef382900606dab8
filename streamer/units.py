"""Bring ECG to microvolts at the edge."""

from collections.abc import Sequence

import numpy as np

from dsp import Array, InputError
from dsp.channels import is_ecg, is_respiration

_MICROVOLTS = {
    "nv": 1e-3,
    "nanovolt": 1e-3,
    "uv": 1.0,
    "μv": 1.0,  # casefold turns the micro sign into this Greek mu
    "microvolt": 1.0,
    "mv": 1e3,
    "millivolt": 1e3,
    "v": 1e6,
    "volt": 1e6,
}


def microvolt_scales(channels: Sequence[str], units: Sequence[str]) -> Array:
    """The factor for each channel: voltages become microvolts, and the rest stay as they are."""
    return np.array([_scale(name, unit) for name, unit in zip(channels, units, strict=True)])


def _scale(channel: str, unit: str) -> float:
    scale = _MICROVOLTS.get(unit.strip().casefold().removesuffix("s"))
    if scale is None and is_ecg(channel):
        raise InputError(f"the ECG lead {channel} has the unit {unit!r}; give it in uV, mV or V")
    return 1.0 if scale is None or is_respiration(channel) else scale

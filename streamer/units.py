"""Bring ECG to microvolts at the edge."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg, is_respiration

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
_POWER_OF_TEN = re.compile(r"(?:1e|10\^)?(0|-[1-9])")  # of a volt, as MNE writes it
_UNSTATED = {"", "none", "unknown", "n/a", "na", "?"}


def is_unstated(unit: str) -> bool:
    """Whether the text only stands in for a unit."""
    return unit.strip().casefold() in _UNSTATED


def microvolt_scale(unit: str) -> float | None:
    """The microvolts in one unit, or None if it is no voltage."""
    text = unit.strip().casefold()
    if power := _POWER_OF_TEN.fullmatch(text):
        return 10.0 ** (6 + int(power[1]))
    return _MICROVOLTS.get(text.removesuffix("s"))


def microvolt_scales(
    channels: Sequence[str], units: Sequence[str], leads: Sequence[bool] | None = None
) -> Array:
    """The factor for each channel: voltages become microvolts, and the rest stay as they are.

    Args:
        channels: The names.
        units: Each channel's unit.
        leads: Which are ECG, and so must be voltages. By default, those that are named so.
    """
    leads = list(map(is_ecg, channels)) if leads is None else leads
    return np.array([_scale(*each) for each in zip(channels, units, leads, strict=True)])


def _scale(channel: str, unit: str, is_lead: bool) -> float:
    scale = microvolt_scale(unit)
    if scale is None and is_lead:
        raise InputError(
            f"the ECG lead {channel} has the unit {unit[:40]!r}; "
            "give --unit uV, mV or V, or with --scale the microvolts in one such unit"
        )
    return 1.0 if scale is None or (is_respiration(channel) and not is_lead) else scale


def scaling_factor(origin: object, text: str, *, is_lead: bool) -> float:
    """What brings a channel's numbers to its unit."""
    with suppress(ValueError):
        if 0 < abs(factor := float(text.strip().replace(",", ".") or 1)) < np.inf:
            return factor
    if is_lead:
        raise InputError(
            f"{origin} has a scaling_factor that is 0 or no number; "
            "give the microvolts in one count with --scale"
        )
    return 1.0

"""Bring ECG to microvolts at the edge: by its stated unit, or else by its size."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dsp import Array, InputError
from dsp.core.seconds import SecondSplitter
from dsp.ecg.channels import is_ecg, is_respiration
from dsp.ecg.size import POSSIBLE_UV, SizeCheck, fitting_factor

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
_UNITS = {1e3: "mV", 1e6: "V"}
_REMEDIES = {
    1e-6: "--unit uV",
    1e-3: "--unit uV if it was taken as mV, or --unit mV if it was taken as V",
    1e3: "--unit mV if it was taken as uV, or --unit V if it was taken as mV",
    1e6: "--unit V",
}
_SECONDS = 3  # fewer than the Analyzer needs to call the size wrong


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


def inference_notice(unit: str) -> str:
    """What the user should hear, after the source's name."""
    return f"gives no unit; its size shows {unit}; if not, give --unit or --scale"


def size_advice(size_uv: float, *, is_recorded_session: bool = False) -> str:
    """What to do about ECG of a size that no heart gives."""
    factor, is_small = fitting_factor(size_uv), size_uv <= POSSIBLE_UV[0]
    if factor and is_recorded_session:  # whose numbers are always taken as microvolts
        option = f"--unit {_UNITS[factor]}" if factor in _UNITS else f"--scale {factor:g}"
        remedy = f"if its session had the wrong unit, give {option}"
    elif factor:
        remedy = f"give {_REMEDIES[factor]}; for counts, give --scale"
    else:
        remedy = "check --unit or --scale"
    return (
        f"the ECG has {size_uv:.3g} uV from peak to peak, "
        f"which is too {'small' if is_small else 'large'} for a heart; {remedy}"
    )


class UnitInference:
    """Watches ECG that came with no unit, until its size shows one.

    Attributes:
        unit: None until then.
    """

    def __init__(self, fs: float, width: int, columns: tuple[int, ...]) -> None:
        self._splitter = SecondSplitter(fs, width)
        self._check = SizeCheck(columns, _SECONDS)
        self._columns = list(columns)
        self._is_whole = True
        self._scales = np.ones(width)
        self.unit: str | None = None

    def watch(self, samples: Array) -> None:
        """Take the next rows of every channel."""
        for hop in () if self.unit else self._splitter.push(samples):
            self._check.push(hop)
            leads = hop[:, self._columns]
            self._is_whole &= not (leads > np.floor(leads)).any()
            if self._check.has_passed:
                self.unit = "uV"
                return
            factor = fitting_factor(self._check.size or 0.0)
            if factor in _UNITS and not self._is_whole:  # whole numbers are never mV or V
                self.unit, self._scales[self._columns] = _UNITS[factor], factor
                return

    @property
    def rescales(self) -> bool:
        """Whether the unit has turned out not to be the microvolt."""
        return self.unit not in (None, "uV")

    def in_microvolts(self, samples: Array) -> Array:
        """The rows with their ECG converted, as far as its unit is known."""
        with np.errstate(over="ignore"):
            return samples * self._scales if self.rescales else samples

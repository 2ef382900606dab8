"""Infer a missing unit from the size of the ECG, and word the advice for a wrong one."""

import numpy as np

from dsp import Array
from dsp.core.seconds import SecondSplitter
from dsp.ecg.size import POSSIBLE_UV, SizeCheck, fitting_factor

_UNITS = {1e3: "mV", 1e6: "V"}
_REMEDIES = {
    1e-6: "--unit uV",
    1e-3: "--unit uV if it was taken as mV, or --unit mV if it was taken as V",
    1e3: "--unit mV if it was taken as uV, or --unit V if it was taken as mV",
    1e6: "--unit V",
}
_SECONDS = 3  # fewer than the Analyzer needs to call the size wrong


def inferred_unit(size: float, *, is_whole: bool) -> str | None:
    """The unit in which ECG has this size from peak to peak. Whole numbers are never mV or V."""
    factor = fitting_factor(size)
    return "uV" if factor == 1 else None if is_whole or not factor else _UNITS.get(factor)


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
            if size := self._check.size:
                passed = self._check.has_passed
                self.unit = "uV" if passed else inferred_unit(size, is_whole=self._is_whole)
                if self.unit:
                    self._scales[self._columns] = 1.0 if passed else fitting_factor(size)
                    return

    @property
    def rescales(self) -> bool:
        """Whether the unit has turned out not to be the microvolt."""
        return self.unit not in (None, "uV")

    def in_microvolts(self, samples: Array) -> Array:
        """The rows with their ECG converted, as far as its unit is known."""
        with np.errstate(over="ignore"):
            return samples * self._scales if self.rescales else samples

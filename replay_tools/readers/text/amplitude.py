"""Bring the ECG to microvolts, by its size where the file gives no unit."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_respiration, lead_columns
from dsp.ecg.size import POSSIBLE_UV
from streamer.device import NO_UNIT, DeviceOptions
from streamer.units import inference_notice, inferred_unit, is_unstated

log = logging.getLogger(__name__)

_WINDOW_ROWS = 1500  # holds a beat at nearly any rate
_WINDOWS = 200


class Amplitude:
    """How large each channel is, over the first windows in which any of them moves.

    Attributes:
        names_a_lead: Whether a name says ECG or, once `scales` has run, --lead has named one.
    """

    def __init__(self, names: Sequence[str], units: Sequence[str]) -> None:
        self._names, self._units = names, units
        named = lead_columns(names)
        self.names_a_lead = bool(named)
        # If no name says ECG, --lead may yet name any channel.
        self._leads = np.array(
            [n in named if named else not is_respiration(name) for n, name in enumerate(names)]
        )
        self._spans: list[Array] = []
        self._whole = np.ones(len(names), bool)

    def take(self, samples: Array) -> None:
        """Note some rows."""
        for start in range(0, len(samples), _WINDOW_ROWS):
            if len(self._spans) == _WINDOWS:
                return
            window = samples[start : start + _WINDOW_ROWS]
            spans = np.nan_to_num(np.fmax.reduce(window) - np.fmin.reduce(window))
            if spans[self._leads].any():
                self._spans.append(spans)
                self._whole &= ~(window % 1 > 0).any(axis=0)

    def scales(self, path: Path, device: DeviceOptions) -> Array:
        """The factor for each channel, with a warning wherever it rests on a guess."""
        names, units = list(self._names), list(self._units)
        told = device.unit is not None or device.scale is not None
        if any(leads := device.leads(names)):
            self._leads, self.names_a_lead = np.array(leads), True
        bare = self._leads & [is_unstated(unit) for unit in units]
        if not self.names_a_lead:
            names = [
                "ECG" if told and lead else n for n, lead in zip(names, self._leads, strict=True)
            ]
        elif bare.any() and not told:
            unit = self._inferred_unit(path, bare)
            units = [unit if is_bare else own for own, is_bare in zip(units, bare, strict=True)]
        scales = device.scales(names, units)
        for n in np.flatnonzero(self._leads & self.names_a_lead):
            size_uv = self._size(np.arange(len(names)) == n, np.abs(scales))
            if size_uv and not POSSIBLE_UV[0] < size_uv < POSSIBLE_UV[1]:
                message = "%s has %.3g uV from peak to peak in %s; check its unit (see --unit)"
                log.warning(message, path, size_uv, names[n])
                break
        return scales

    def _size(self, columns: np.ndarray, scales: Array | float = 1.0) -> float:
        """The usual span of the largest of these channels, or 0."""
        if not self._spans or not columns.any():
            return 0.0
        with np.errstate(over="ignore"):
            return float(np.median((np.array(self._spans) * scales)[:, columns].max(axis=1)))

    def _inferred_unit(self, path: Path, columns: np.ndarray) -> str:
        size = self._size(columns)
        unit = inferred_unit(size, is_whole=bool(self._whole[columns].all())) if size else "uV"
        if unit:  # counts are of the size of microvolts too
            log.warning("%s %s", path, NO_UNIT if unit == "uV" else inference_notice(unit))
            return unit
        raise InputError(
            f"{path} gives no unit, and ECG of {size:.3g} from peak to peak fits none; "
            "give --unit, or the microvolts in one count with --scale"
        )

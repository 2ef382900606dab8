"""Every constant that a study may want to change or must report."""

import math
from typing import Literal, get_args

import msgspec

from dsp.errors import InputError

Cancellation = Literal["adaptive", "spatiotemporal", "average"]
RespirationMethod = Literal["shape", "slope_range", "envelope"]


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How the ECG is analysed. The years name the papers in docs/methods.md.

    Attributes:
        lead: The lead to analyse. By default V1, otherwise the best at hand.
        cancellation: How each beat is fitted: our method, the papers', or not at all.
        afr_band_hz: Where the f-waves' spectral peak is sought (2021).
        fit_window_s: The length of one harmonic fit (2021).
        fit_range_hz: How far the fit may stray from the spectral peak (2021).
        quality_window_s: The stretch that one index S covers (2022).
        min_quality: The S above which a stretch counts towards the rate and OSP (2022).
        afr_window_s: The stretch that the live rate and amplitude cover.
        respiration: How breathing is read from the ECG: our method, that of 2022 or of 2021.
        use_resp_sensor: Whether a measured respiration channel takes over while it is sound.
        resp_band_hz: Where the breathing rate is sought. The papers use 0.1 to 0.4 Hz.
        resp_window_s: The stretch that one breathing rate covers (2021).
        resp_piece_s: The length of the Welch pieces within it (2021).
        resp_update_s: The time between breathing rates (2021).
        resp_peak_share: How near a spectrum's highest peak its breathing peak must come (2021).
        osp_window_s: The stretch that one projection covers (2022).
        osp_delays: The number of delayed copies of the respiration signal (2022).
        bandpass_width_hz: The width of the band around the breathing rate (2021).
        bandpass_min_quality: The S above which the band-pass measure is given (2021).
        modulation_window_s: What the live modulation covers without a protocol (2005, 2021).
        known_af: Whether the operator vouches for AF, so that the rhythm withholds nothing.
    """

    lead: str | None = None
    cancellation: Cancellation = "adaptive"
    afr_band_hz: tuple[float, float] = (4.0, 12.0)
    fit_window_s: float = 0.5
    fit_range_hz: float = 1.5
    quality_window_s: int = 5
    min_quality: float = 0.3
    afr_window_s: int = 60
    respiration: RespirationMethod = "shape"
    use_resp_sensor: bool = True
    resp_band_hz: tuple[float, float] = (0.07, 0.6)
    resp_window_s: int = 80
    resp_piece_s: int = 24
    resp_update_s: int = 5
    resp_peak_share: float = 0.85
    osp_window_s: int = 60
    osp_delays: int = 15
    bandpass_width_hz: float = 0.06
    bandpass_min_quality: float = 0.5
    modulation_window_s: int = 300
    known_af: bool = False

    def __post_init__(self) -> None:
        if self.lead is not None and not self.lead.strip():
            raise InputError("lead is empty; name one, or leave it out")
        for name, choices in _CHOICES.items():
            if (choice := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {choice!r}; choose one of {', '.join(choices)}")
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            numbers = value if isinstance(value, tuple) else (value,)
            if not all(math.isfinite(each) and low <= each <= high for each in numbers):
                raise InputError(f"{name} is {value}; it must lie from {low:g} to {high:g}")
            if len(numbers) == 2 and numbers[1] < 1.2 * numbers[0]:
                raise InputError(f"{name} is {value}; the upper edge must be 20% above the lower")
        if self.resp_piece_s > self.resp_window_s:
            raise InputError("resp_piece_s must not be longer than resp_window_s")


_CHOICES = {"cancellation": get_args(Cancellation), "respiration": get_args(RespirationMethod)}
_RANGES = {
    "afr_band_hz": (3, 12),
    "fit_window_s": (0.2, 0.5),
    "fit_range_hz": (0.25, 2),
    "quality_window_s": (1, 60),
    "min_quality": (0, 1),
    "afr_window_s": (10, 600),
    "resp_band_hz": (0.05, 1),
    "resp_window_s": (40, 300),
    "resp_piece_s": (15, 120),
    "resp_update_s": (1, 5),
    "resp_peak_share": (0, 1),
    "osp_window_s": (30, 600),
    "osp_delays": (0, 40),
    "bandpass_width_hz": (0.02, 0.12),
    "bandpass_min_quality": (0, 1),
    "modulation_window_s": (100, 3600),
}

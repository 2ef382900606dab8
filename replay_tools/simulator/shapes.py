"""The waves of each kind of beat, as a dipole that swells and fades along a few directions."""

from typing import NamedTuple

from replay_tools.simulator.beats import Kind


class Wave(NamedTuple):
    """A bell with a Gaussian flank each side, timed from the beat at an RR interval of 1 s."""

    peak_s: float
    rise_s: float
    fall_s: float
    left_uv: float
    down_uv: float
    back_uv: float


_NARROW_QRS = (
    Wave(-0.026, 0.007, 0.007, -110, -50, -170),  # septum
    Wave(-0.008, 0.009, 0.008, 420, 210, -330),  # apex
    Wave(0.002, 0.009, 0.009, 1050, 520, 250),  # free wall
    Wave(0.021, 0.009, 0.011, -230, -110, 680),  # base
)
_UPRIGHT_T = (
    Wave(0.215, 0.075, 0.050, 60, 45, -90),  # ST slope
    Wave(0.275, 0.048, 0.032, 230, 130, -80),
)

QRS: dict[Kind, tuple[Wave, ...]] = {
    "normal": _NARROW_QRS,
    "atrial": _NARROW_QRS,
    "paced": (  # from the right ventricle's apex: up and back
        Wave(-0.035, 0.016, 0.018, 120, -330, 280),
        Wave(0.000, 0.019, 0.021, 330, -850, 900),
        Wave(0.045, 0.018, 0.018, 380, -350, 330),
    ),
    "ventricular": (  # from the left ventricle: right and forward
        Wave(-0.035, 0.016, 0.016, 180, 200, -260),
        Wave(0.000, 0.017, 0.019, -350, 1250, -950),
        Wave(0.042, 0.016, 0.020, -620, 250, -220),
    ),
}

T: dict[Kind, tuple[Wave, ...]] = {
    "normal": _UPRIGHT_T,
    "atrial": _UPRIGHT_T,
    "paced": (Wave(0.220, 0.080, 0.060, -60, 90, -120), Wave(0.320, 0.058, 0.040, -120, 260, -260)),
    "ventricular": (
        Wave(0.210, 0.065, 0.060, 70, -120, 110),
        Wave(0.300, 0.060, 0.044, 210, -340, 280),
    ),
}

# In sinus rhythm only.
P: dict[Kind, tuple[Wave, ...]] = {
    "normal": (Wave(-0.165, 0.017, 0.017, 35, 85, -50), Wave(-0.128, 0.017, 0.015, 65, 55, 35)),
    "atrial": (Wave(-0.130, 0.017, 0.020, 30, -100, -30),),
}

SPIKE_BEFORE_S = 0.075
SPIKE_UV = (500.0, -1700.0, 1100.0)

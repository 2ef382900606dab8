"""From the heart's dipole to nine electrodes, and from those to twelve leads.

Every source is added at the electrodes, so the limb leads obey Einthoven's law, noise included.
"""

from collections.abc import Sequence

import numpy as np

from dsp import Array

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
ELECTRODES = ("RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6")

# Dower's lead vectors: x points to the patient's left, y to the feet and z to the back.
_LEAD_I = np.array([0.632, -0.235, 0.059])
_LEAD_II = np.array([0.235, 1.066, -0.132])
DIPOLE_TO_ELECTRODES: Array = np.array(
    [
        -(_LEAD_I + _LEAD_II) / 3,
        (2 * _LEAD_I - _LEAD_II) / 3,
        (2 * _LEAD_II - _LEAD_I) / 3,
        [-0.515, 0.157, -0.917],
        [0.044, 0.164, -1.387],
        [0.882, 0.098, -1.277],
        [1.213, 0.127, -0.601],
        [1.125, 0.127, -0.086],
        [0.831, 0.076, 0.230],
    ]
).T


def electrodes_to(leads: Sequence[str]) -> Array:
    """The matrix, shaped (electrodes, leads), that turns potentials into these leads."""
    right, left, foot, *chest = np.eye(len(ELECTRODES))
    wilson = (right + left + foot) / 3
    bipolar = [left - right, foot - right, foot - left]
    augmented = [1.5 * (limb - wilson) for limb in (right, left, foot)]
    columns = dict(zip(LEADS, bipolar + augmented + [v - wilson for v in chest], strict=True))
    return np.column_stack([columns[lead] for lead in leads])

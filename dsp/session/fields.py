"""Turn the stages' values into the fields of a message."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from dsp.core.signals import Value, Withheld
from dsp.results import Measures

Values = dict[str, Value | str]

MEASURES = [name for name in Measures.__struct_fields__ if name not in ("rhythm", "withheld")]
OF_A_PHASE = ("afr_low_hz", "afr_high_hz", "modulation_lag_deg")  # only a summary has these
_ORDER = (*MEASURES, *OF_A_PHASE)
_REMARKS = ("modulation_caution",)  # null when there is nothing to say, which needs no reason
_EXACT = (str, bool)
_NOT_ATRIAL = ("heart_rate_bpm", "lead", "resp_rate_hz", "resp_source", "follows_pacer")
# The measures of f-waves, which need AF.
ATRIAL = [name for name in MEASURES if name not in (*_NOT_ATRIAL, "flutter_hz")]


@lru_cache(maxsize=4096)
def _four_figures(value: float) -> float:
    return float(f"{value:.4g}")


def to_fields(values: Mapping[str, Value | str]) -> dict[str, Any]:
    """Keyword arguments for a message: numbers to four figures, and reasons set apart."""
    fields: dict[str, Any] = {"withheld": {}}
    for name in _ORDER:
        value = values.get(name)
        if isinstance(value, Withheld):
            if name not in _REMARKS:
                fields["withheld"][name] = value.reason
        elif value is not None:
            fields[name] = value if isinstance(value, _EXACT) else _four_figures(value)
    return fields

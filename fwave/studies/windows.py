"""Pick live values whose windows neither overlap nor leave their phase."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from dsp import Array, InputError, Metrics, PhaseSummary, Settings
from fwave.studies.patients import Patient
from sinks.files.folders import METRICS_FILE

WINDOWED = ("afr_hz", "osp_hz")  # the other measures accumulate from the start of a phase
_FRAME_DELAY_S = 2
_OSP_DELAY_S = (18, 28)


def read_metrics(patient: Patient) -> list[Metrics]:
    """Every second's message."""
    try:
        data = (patient.folder / METRICS_FILE).read_bytes()
        return msgspec.json.Decoder(Metrics).decode_lines(data)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{METRICS_FILE} is missing or damaged; analyse again") from error


def separate_values(
    metrics: Sequence[Metrics], phase: PhaseSummary, measure: str, settings: Settings
) -> Array:
    """Values far enough apart that no two share signal, wherever in its range each delay lies."""
    if measure == "osp_hz":
        window_s, (least_s, most_s) = settings.osp_window_s, _OSP_DELAY_S
    else:
        piece_s = settings.quality_window_s
        window_s = piece_s * math.ceil(settings.afr_window_s / piece_s)
        least_s, most_s = _FRAME_DELAY_S, _FRAME_DELAY_S + piece_s
    values, free_from_s = [], phase.start_s
    for each in metrics:
        fits = each.t - most_s - window_s >= free_from_s and each.t <= phase.end_s
        if fits and (value := getattr(each, measure)) is not None:
            values.append(value)
            free_from_s = each.t - least_s
    return np.array(values, dtype=np.float64)

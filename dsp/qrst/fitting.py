"""What the ways of fitting a template to a single beat have in common."""

from functools import lru_cache
from typing import Protocol

import numpy as np
from msgspec import Struct

from dsp.core.signals import ECG_FS, Array, Mask
from dsp.qrst.templates import Template

CONTEXT = round(0.32 * ECG_FS)


class BeatResidual(Struct, frozen=True):
    """What subtracting the plain template left of one beat.

    Attributes:
        row: Where the beat starts within the second that will be observed next.
        residual: `CONTEXT` rows before the beat and its `LENGTH` rows, on every lead.
        model: The template as it was subtracted.
        clear_rows: How many of the beat's rows come before the next QRS complex.
        typical: The leads on which the beat is fit to learn from.
        focus: The leads to correct, together.
    """

    row: int
    template: Template
    residual: Array
    model: Array
    clear_rows: int
    typical: Mask
    focus: tuple[int, ...]


@lru_cache(maxsize=256)
def to_all_leads(focus: tuple[int, ...], leads: int) -> Array:
    """The matrix that puts a column for each lead of the focus in its place among all."""
    return np.eye(leads)[list(focus)]


class BeatFit(Protocol):
    """Finds how one beat differs from its template, without taking the f-waves for it."""

    def correction(self, misfit: BeatResidual) -> Array | None:
        """What more to subtract, shaped (LENGTH, leads) and 0 outside the focus."""

    def observe(self, residual: Array, quiet: Array) -> None:
        """See one finished second. `quiet` is 0 where unusable, 0.5 in a QRS and 1 elsewhere."""

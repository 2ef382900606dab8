"""Matplotlib figures that need no pyplot: one for a notebook, and one for a journal."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from streamer.version import SOFTWARE_VERSION

ONE_COLUMN_MM, TWO_COLUMNS_MM = 85, 175
_MM_PER_INCH = 25.4
_JOURNAL: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titley": 1,  # or Matplotlib measures every label to place each title
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "savefig.dpi": 300,
    # Text stays text: a name is never read as a formula, and a typesetter can edit each label.
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "fwave",  # the same results give the same file
}
_MADE_BY = f"fwave {SOFTWARE_VERSION}"
_METADATA = {
    "pdf": {"Creator": _MADE_BY, "CreationDate": None},
    "svg": {"Creator": _MADE_BY, "Date": None},
    "png": {"Software": _MADE_BY},
}


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def journal_style() -> Iterator[None]:
    """What a `JournalFigure` is drawn under."""
    with rc_context(_JOURNAL), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        yield


class JournalFigure(NotebookFigure):
    """Whoever saves it, its text stays text and the file names the version of fwave."""

    @classmethod
    def sized(cls, width_mm: float, height_mm: float) -> "JournalFigure":
        """An empty one, at its size in print."""
        return cls((width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH), layout="constrained")

    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's."""
        kind = options.get("format") or Path(str(fname)).suffix[1:].lower()
        options.setdefault("metadata", _METADATA.get(kind))
        with journal_style():
            super().savefig(fname, **options)

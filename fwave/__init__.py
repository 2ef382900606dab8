"""A real-time monitor of atrial f-wave frequency and its modulation by breathing.

analyzer = Analyzer(fs=500, channels=["II", "V1"])
for metrics in analyzer.push(samples):  # shaped (rows, channels), in microvolts
    print(metrics.t, metrics.afr_hz)
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dsp import Analyzer, InputError, Metrics, PhaseSummary, Settings

    __version__: str

__all__ = ["Analyzer", "InputError", "Metrics", "PhaseSummary", "Settings"]

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        # On first use, so that `fwave --help` does not wait for NumPy and SciPy.
        if name in __all__:
            return getattr(import_module("dsp"), name)
        if name == "__version__":
            return import_module("streamer.version").SOFTWARE_VERSION
        raise AttributeError(f"module 'fwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})

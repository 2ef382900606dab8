"""A real-time monitor of atrial f-wave frequency and its modulation by breathing.

result = fwave.analyze("af.hea")  # a whole recording
print(result.phases)

analyzer = fwave.Analyzer(fs=500, channels=["II", "V1"])  # a stream
for metrics in analyzer.push(samples):  # shaped (rows, channels), in microvolts
    print(metrics.t, metrics.afr_hz)
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dsp import Cue, InputError, Metrics, PhaseSummary, Settings
    from fwave.api.analysis import analyze
    from fwave.api.analyzer import Analyzer
    from fwave.api.recording import Recording, read
    from fwave.api.result import Result, load
    from fwave.api.study import Study, cohort, study

    __version__: str

__all__ = [
    "Analyzer",
    "Cue",
    "InputError",
    "Metrics",
    "PhaseSummary",
    "Recording",
    "Result",
    "Settings",
    "Study",
    "analyze",
    "cohort",
    "load",
    "read",
    "study",
]

_API_MODULES = {
    "Analyzer": "fwave.api.analyzer",
    "Recording": "fwave.api.recording",
    "Result": "fwave.api.result",
    "Study": "fwave.api.study",
    "analyze": "fwave.api.analysis",
    "cohort": "fwave.api.study",
    "load": "fwave.api.result",
    "read": "fwave.api.recording",
    "study": "fwave.api.study",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        # On first use, so that `fwave --help` does not wait for NumPy and SciPy.
        if name in __all__:
            return getattr(import_module(_API_MODULES.get(name, "dsp")), name)
        if name == "__version__":
            return import_module("streamer.version").SOFTWARE_VERSION
        raise AttributeError(f"module 'fwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})

"""The caution on a swing, worded the same wherever it is shown."""

from dsp import Metrics, PhaseSummary


def caution_sentence(result: Metrics | PhaseSummary | None) -> str | None:
    """Why the swing may not be atrial, with a capital and a full stop, if there is a reason."""
    text = result.modulation_caution if result else None
    return f"{text[0].upper()}{text[1:].removesuffix('.')}." if text else None

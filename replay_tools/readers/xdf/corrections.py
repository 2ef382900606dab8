"""Carry a corrected rate or corrected labels over to what steered a recorded session."""

from collections.abc import Sequence

from msgspec.structs import replace

from dsp import Cue, Protocol


def renamed_lead(lead: str, recorded: Sequence[str], corrected: Sequence[str]) -> str:
    """A chosen lead keeps its name if a channel still has it, and otherwise its channel."""
    if lead.casefold() in map(str.casefold, corrected):
        return lead
    return dict(zip(map(str.casefold, recorded), corrected, strict=True)).get(lead.casefold(), lead)


def corrected_cue(
    cue: Cue, stretch: float, recorded: Sequence[str], corrected: Sequence[str]
) -> Cue:
    """The cue at the same sample. `stretch` is the true length of a recorded second."""
    names_lead = cue.kind == "lead" and cue.text
    text = renamed_lead(cue.text, recorded, corrected) if names_lead else cue.text
    return Cue(cue.t * stretch, cue.kind, text)


def stretched_protocol(protocol: Protocol | None, stretch: float) -> Protocol | None:
    """The protocol as the patient met it, since phases and the pacer are timed by the samples."""
    if protocol is None or stretch == 1:
        return protocol
    phases = (
        replace(
            phase,
            duration_s=phase.duration_s and max(1, round(phase.duration_s * stretch)),
            inhale_s=phase.inhale_s and phase.inhale_s * stretch,
            exhale_s=phase.exhale_s and phase.exhale_s * stretch,
        )
        for phase in protocol.phases
    )
    return replace(protocol, phases=tuple(phases))

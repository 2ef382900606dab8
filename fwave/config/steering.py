"""Where a recording's phases and its pacer lie: by its own account, or by the user's."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from msgspec.structs import replace

from dsp import Cue, InputError, Phase, Protocol
from dsp.protocol import course
from fwave.config.times import NamedSpan
from replay_tools.recording import Recording, length_up_to
from sinks.formatting import clock
from streamer.limits import MAX_GAP_S
from streamer.markers import MAX_MARKER_AGE_S, Marker, marker_cue, phase_like, with_ends
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_STARTING = ("next", "phase", "repeat")
_STEERING = (*_STARTING, "end", "floor")
_MOST_LISTED = 10
_SHORTEST_PART_S = 30  # a fibrillatory rate needs nearly so long
_SHORTEST_PHASE_S = 10  # less never gives a rate or a modulation
_MOST_PARTS = 1000
_CLOCK_HINT = "a plain number is seconds, so write minutes as m:ss, as in 1:40"


@dataclass(frozen=True, slots=True)
class Steering:
    """The cues that are known beforehand.

    Attributes:
        steered: Whether they say when the protocol starts, if it ever does.
        cued_floors: Whether they say when each phase reached its floor, if it ever did.
    """

    cues: tuple[Cue, ...] = ()
    steered: bool = False
    cued_floors: bool = False


def check_phases(phases: Sequence[NamedSpan]) -> None:
    """Refuse what no recording could be cut into. They are in order of time."""
    for each in phases:
        Phase(name=each.name)
        if not (each.end_s < math.inf and math.ceil(each.start_s) < math.ceil(each.end_s)):
            hint = f"; {_CLOCK_HINT}" * (each.start_s < each.end_s < math.inf)
            raise InputError(f"--phase {each} must end at least a second after it starts{hint}")
    for earlier, later in pairwise(phases):
        if later.start_s < earlier.end_s:
            raise InputError(f"--phase {earlier} and {later} overlap; let one end before the other")
    for name, count in Counter(each.name.casefold() for each in phases).items():
        if count > 1:
            raise InputError(f"--phase names {name} {count} times; give each phase its own name")


def too_short(phases: Sequence[NamedSpan]) -> str | None:
    """What to say of phases that can give no result, or are short with a dot for the colon."""
    short = [
        str(each)
        for each in phases
        if each.end_s - each.start_s
        < (_SHORTEST_PART_S if "." in each.written else _SHORTEST_PHASE_S)
    ]
    listed = "; ".join(short[:_MOST_LISTED])
    return f"too short to measure ({listed}); {_CLOCK_HINT}" if short else None


def check_every(every_s: float) -> None:
    """Refuse a length that no recording could be cut into."""
    if not _SHORTEST_PART_S <= every_s < math.inf:
        raise InputError(
            f"--every is {every_s:g} s; give a length of {_SHORTEST_PART_S} s or more, "
            "such as 1:00:00 for an hour"
        )


def consecutive_phases(length_s: float, every_s: float) -> list[NamedSpan]:
    """They cover the whole length. A rest that is too short to measure joins the last phase."""
    count = max(1, math.floor((length_s - _SHORTEST_PART_S) / every_s) + 1)
    if count > _MOST_PARTS:
        raise InputError(
            f"--every {every_s:g} s would give {count} phases, and {_MOST_PARTS} is the most; "
            "give a longer time, such as 1:00:00 for an hour"
        )
    word = "hour" if every_s == 3600 else "part"
    edges_s = [*(number * every_s for number in range(count)), length_s]
    return [NamedSpan(f"{word} {n}", *span) for n, span in enumerate(pairwise(edges_s), 1)]


def steer(
    name: str,
    recording: Recording,
    protocol: Protocol | None,
    *,
    start_s: float | None,
    next_s: Sequence[float],
    phases: Sequence[NamedSpan],
    every_s: float | None,
) -> Steering:
    """The user's times replace the recording's changes of phase, but never move its pacer."""
    session = recording.session
    as_recorded = session is not None and session.protocol == protocol
    recorded, markers = recording.cues, () if session else recording.markers
    if session and protocol and not session.protocol:  # its markers could only become marks then
        markers = tuple(Marker(cue.t, cue.text) for cue in recorded if cue.kind == "mark")
        recorded = tuple(cue for cue in recorded if cue.kind != "mark")
    _warn_of_strange_names(name, phases, protocol)
    usable = _on_its_clock(name, recording, markers, protocol, advise=not (phases or every_s))
    marked = [marker_cue(marker, protocol) for marker in with_ends(usable, protocol)]
    own = [cue for cue in (*recorded, *marked) if as_recorded or cue.kind != "floor"]
    pacers = _pacers(recording, usable, own, protocol)
    own = [cue for cue in own if cue.kind != "pacer"]
    if not (phases or every_s or next_s or start_s is not None):
        steered = as_recorded or any(cue.kind in _STARTING for cue in own)
        # Starting the protocol at the first sample would be a guess against what the markers say.
        misplaced = len(usable) < len(markers) and any(_steers(m, protocol) for m in markers)
        if protocol and not (steered or misplaced):
            _warn_of_idle_markers(name, usable, protocol)
        elif not (protocol or steered):
            _warn_of_unused_stretches(name, usable)
        return Steering((*own, *pacers), steered or misplaced, as_recorded)
    if every_s:
        phases = consecutive_phases(length_up_to(recording, math.inf), every_s)
        if len(phases) == 1:
            log.warning("%s: it is too short for --every %g s to divide it", name, every_s)
    elif phases:
        _check_reach(recording, phases)
        if problem := too_short(phases):
            log.warning("%s: --phase is %s", name, problem)
    given = [Cue(each.start_s, "phase", each.name, until=each.end_s) for each in phases]
    given = given or _set_changes(own, protocol, start_s, next_s)
    kept = [cue for cue in recorded if cue.kind not in (*_STEERING, "pacer")]
    marks = [Cue(marker.t, "mark", marker.text) for marker in usable]
    return Steering((*kept, *given, *marks, *pacers), steered=True)


def _check_reach(recording: Recording, phases: Sequence[NamedSpan]) -> None:
    length_s = length_up_to(recording, phases[-1].end_s)
    for each in phases:
        if math.ceil(each.start_s) >= length_s or each.end_s > math.ceil(length_s):
            raise InputError(
                f"--phase {each} reaches past the recording's end at {length_s:g} s "
                f"({clock(length_s)}); give times from the first sample"
            )


def _set_changes(
    own: Iterable[Cue], protocol: Protocol | None, start_s: float | None, next_s: Sequence[float]
) -> list[Cue]:
    if protocol is None:
        raise InputError("--start and --next need a protocol; add --protocol NAME")
    start = Cue(start_s or 0.0, "next")
    if start_s is None:
        starts = (cue for cue in own if cue.kind == "next" or (cue.kind == "phase" and cue.text))
        start = replace(min(starts, key=lambda cue: cue.t, default=start), until=None)
    if any(t <= start.t for t in next_s):
        raise InputError(f"--next must be later than the start, which is at {start.t:g} s")
    return [start, *(Cue(t, "next") for t in next_s)]


def _steers(marker: Marker, protocol: Protocol | None) -> bool:
    return marker_cue(marker.at(0.0), protocol).kind != "mark"


def _on_its_clock(
    name: str,
    recording: Recording,
    markers: Sequence[Marker],
    protocol: Protocol | None,
    *,
    advise: bool,
) -> list[Marker]:
    """Without those that lie so far from the ECG that their times cannot be on its clock."""

    def age_s(marker: Marker) -> float:
        return -marker.onset_s - (marker.duration_s or 0)

    steering = [marker for marker in markers if _steers(marker, protocol)]
    first = next((marker for marker in steering if age_s(marker) < MAX_MARKER_AGE_S), None)
    any_near = first is not None and first.t < length_up_to(recording, first.t + 1)
    astray = [marker for marker in steering if not any_near or age_s(marker) > MAX_GAP_S]
    if markers and not steering:  # a mere mark may well lie a little outside
        too_late_s = markers[0].t - MAX_GAP_S
        all_late = too_late_s > 0 and length_up_to(recording, too_late_s) < too_late_s
        astray = [marker for marker in markers if all_late or age_s(marker) > MAX_GAP_S]
    if astray:
        log.warning(
            "%s: %d markers lie outside the ECG and label nothing, such as %r at %.0f s. They seem "
            "to be on another clock%s",
            *(name, len(astray), astray[0].text, astray[0].onset_s),
            "; set the phases with --phase NAME=FROM-TO" * advise,
        )
    left_out = set(map(id, astray))
    return [m for m in markers if id(m) not in left_out and age_s(m) <= MAX_GAP_S]


def _warn_of_idle_markers(name: str, markers: Sequence[Marker], protocol: Protocol) -> None:
    if texts := [repr(text[:40]) for text in dict.fromkeys(marker.text for marker in markers)]:
        more = f" and {len(texts) - _MOST_LISTED} more" * (len(texts) > _MOST_LISTED)
        log.warning(
            "%s: none of its markers (%s) starts a phase of the protocol (%s), so they do not say "
            "when it began; name the phases as the markers do, or give --start or --phase",
            name,
            ", ".join(texts[:_MOST_LISTED]) + more,
            ", ".join(phase.name for phase in protocol.phases),
        )


def _warn_of_unused_stretches(name: str, markers: Sequence[Marker]) -> None:
    if stretches := phase_like(markers):
        first = stretches[0]
        names = [repr(text[:40]) for text in dict.fromkeys(each.text for each in stretches)]
        log.warning(
            "%s: its markers look like phases (%s), but with no protocol it is all analysed as "
            "one; give a --protocol whose phases have those names, or set each one, as in "
            "--phase %s",
            name,
            ", ".join(names[:_MOST_LISTED]) + " and more" * (len(names) > _MOST_LISTED),
            f'"{first.text[:40]}={first.t:.0f}-{first.onset_s + (first.duration_s or 0):.0f}"',
        )


def _warn_of_strange_names(
    name: str, phases: Sequence[NamedSpan], protocol: Protocol | None
) -> None:
    if protocol and (strange := [each.name for each in phases if not protocol.phase(each.name)]):
        log.warning(
            "%s: --phase %s is none of the protocol's phases (%s), so it takes nothing from the "
            "protocol by its name, not even a pacer; check the spelling",
            *(name, ", ".join(strange), ", ".join(phase.name for phase in protocol.phases)),
        )


def _pacers(
    recording: Recording, markers: Sequence[Marker], own: Sequence[Cue], protocol: Protocol | None
) -> list[Cue]:
    """The `pacer` cues: one for each time that a pacer of the protocol is known to have run."""
    by_rhythm = {_rhythm(p): p.name for p in (protocol.phases if protocol else ()) if p.pacer_hz}
    if not (protocol and by_rhythm):
        return []
    shown = recording.session.protocol if recording.session else None
    if shown is None:
        runs = _marked_runs(markers, own, protocol)
    elif stored := [cue for cue in recording.cues if cue.kind == "pacer"]:
        runs = ((phase, cue.t, cue.until) for cue in stored if (phase := shown.phase(cue.text)))
    else:
        runs = (
            (phase, float(start_s), end_s)
            for phase, start_s, end_s in course(recording.cues, shown)
        )
    known = [
        Cue(origin_s, "pacer", by_rhythm[_rhythm(phase)], until=end_s)
        for phase, origin_s, end_s in runs
        if _rhythm(phase) in by_rhythm
    ]
    return known or [Cue(0.0, "pacer")]


def _marked_runs(
    markers: Sequence[Marker], cues: Sequence[Cue], protocol: Protocol
) -> Iterator[tuple[Phase, float, float | None]]:
    """Another program's pacer starts at the very time of the marker that starts its phase."""
    onsets_s = {math.ceil(cue.t): cue.t for cue in cues if cue.kind in _STARTING}
    if early := [each for each in markers if each.onset_s < 0 and _steers(each, protocol)]:
        onsets_s[0] = early[-1].onset_s  # a cue cannot lie before the first sample
    for phase, start_s, end_s in course(cues, protocol):
        if phase.pacer_hz and (onset_s := onsets_s.get(start_s)) is not None:
            yield phase, onset_s if onset_s >= 0 else onset_s % (1 / phase.pacer_hz), end_s


def _rhythm(phase: Phase) -> tuple[float | None, float | None]:
    return phase.inhale_s, phase.exhale_s

"""The one rule that picks the belt, for every format and for live streams.

1. What `--resp` names is taken: a channel of the ECG's source, or another stream.
2. Otherwise a breathing channel of the ECG's own source is taken.
3. Otherwise a breathing stream is taken, if it is known to be the same person's.

Whatever might have been taken and was not is told, unless the user has chosen.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsp import InputError
from dsp.ecg.channels import (
    MIN_WAVEFORM_HZ,
    NO_SENSOR,
    belt_choices,
    belt_column,
    belt_columns,
    distinct_names,
    is_ecg,
    is_respiration,
    lead_columns,
    may_be_belt,
    name_words,
    wants_no_belt,
)
from streamer.contracts import NO_BELT, Belt, StreamInfo
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_ADDED_CHANNEL = "Resp"
_MOST_CHOICES = 16


@dataclass(frozen=True, slots=True)
class Sender:
    """What a stream, or a file beside the ECG's, says of itself. `fs` is 0 if it states none."""

    name: str
    type: str = ""
    fs: float = 0.0
    channels: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    source_id: str = ""
    hostname: str = ""

    @property
    def is_slow(self) -> bool:
        """Whether it holds summary values, and no waveform."""
        return 0 < self.fs < MIN_WAVEFORM_HZ

    @property
    def has_ecg(self) -> bool:
        """Whether its type or a channel says so."""
        return not self.is_slow and bool(
            is_ecg(self.type) or lead_columns(self.channels, None, self.types)
        )

    @property
    def is_belt(self) -> bool:
        """Whether it is a breathing stream. Its channels need not be known."""
        if self.is_slow or self.has_ecg:
            return False
        if is_respiration(self.type) or is_respiration(self.name):
            return not self.channels or self.belt_column() is not None
        return bool(belt_columns(self.channels, self.types))

    def belt_column(self) -> int | None:
        """The channel that holds the breathing, given that the stream does."""
        leads = lead_columns(self.channels, None, self.types)
        possible = [n for n, c in enumerate(self.channels) if n not in leads and may_be_belt(c)]
        force = [n for n in possible if "force" in name_words(self.channels[n])]
        return next(
            iter([*belt_columns(self.channels, self.types, leads), *force, *possible]), None
        )

    def is_called(self, name: str) -> bool:
        """Whether that is its name or its source_id."""
        return name.strip().casefold() in {self.name.casefold(), self.source_id.casefold()}

    def name_among(self, senders: Sequence["Sender"]) -> str:
        """Its name, or its source_id if another of its kind has that name too."""
        namesakes = [s for s in senders if s.name == self.name and s.is_belt == self.is_belt]
        return self.source_id if len(namesakes) > 1 and self.source_id else self.name


def with_belt(info: StreamInfo, resp: str | None, lead: str | None) -> StreamInfo:
    """Choose among the source's own channels, unless its belt has been chosen already."""
    if info.belt is not None:
        return info
    names, leads = distinct_names(info.channels), lead_columns(info.channels, lead, info.types)
    column = belt_column(info.channels, info.types, leads, resp)
    unused = [name for n, name in enumerate(names) if n != column and n not in leads]
    if resp is None and (unused := list(filter(is_respiration, unused))):
        taken = None if column is None else names[column]
        _tell_unused(info.origin.name or "the source", taken, unused)
    return replace(info, belt=NO_BELT if column is None else Belt(names[column]))


def with_belt_stream(info: StreamInfo, stream: str, timing: str | None = None) -> StreamInfo:
    """With one more channel, the last, for the breathing from that stream."""
    added = distinct_names([*info.channels, _ADDED_CHANNEL])[-1]
    return replace(
        info,
        channels=(*info.channels, added),
        types=(*info.types, "") if info.types else (),
        belt=Belt(added, stream, timing),
    )


def choose_belt_stream(
    origin: str, ecg: Sender, others: Sequence[Sender], resp: str | None
) -> tuple[int, int] | None:
    """Which of the other streams holds this ECG's belt, and in which column.

    None leaves the choice to `with_belt`.
    """
    if wants_no_belt(resp):
        return None
    if resp is not None:
        return _named(origin, ecg, others, resp)
    rivals = [each for each in others if each.has_ecg]
    belts = [n for n, each in enumerate(others) if each.is_belt]
    # Another person's belt is no loss to this one.
    belts = [n for n in belts if not any(_owns(r, others[n], [ecg]) for r in rivals)]
    own = [n for n in belts if _owns(ecg, others[n], rivals)]
    own = _closest(ecg, others, own)
    inside = belt_columns(ecg.channels, ecg.types)
    taken = own[0] if len(own) == 1 and not inside else None
    unused = [others[n].name_among(others) for n in belts if n != taken]
    if taken is None and not inside:
        _tell_none_taken(origin, ecg, others, unused)
    elif unused:
        _tell_unused(
            origin, ecg.channels[inside[0]] if taken is None else others[taken].name, unused
        )
    return None if taken is None else (taken, others[taken].belt_column() or 0)


def _named(origin: str, ecg: Sender, others: Sequence[Sender], resp: str) -> tuple[int, int] | None:
    """`resp` is a channel, a stream's name or source_id, or STREAM/CHANNEL."""
    wanted = resp.strip().casefold()
    names, leads = distinct_names(ecg.channels), lead_columns(ecg.channels, None, ecg.types)
    if wanted in map(str.casefold, names):
        if any(each.is_belt for each in others) and wanted in (names[n].casefold() for n in leads):
            raise InputError(f"{resp} is an ECG lead; give --resp {_choices(ecg, others)}")
        return None
    whole = {
        n: column
        for n, each in enumerate(others)
        if each.is_called(resp) and (column := each.belt_column()) is not None
    }
    found = {n: column for n, column in whole.items() if others[n].is_belt} or whole
    found = found or {
        n: column
        for n, each in enumerate(others)
        for column, channel in enumerate(map(str.casefold, distinct_names(each.channels)))
        if wanted in (channel, f"{each.name_among(others).casefold()}/{channel}")
    }
    if not found:
        raise InputError(
            f"{origin} has no breathing in a channel or stream {resp}; "
            f"give --resp {_choices(ecg, others)}"
        )
    rivals = [each for each in others if each.has_ecg]
    own = list(found) if len(found) == 1 else [n for n in found if _owns(ecg, others[n], rivals)]
    if len(own := _closest(ecg, others, own)) != 1:
        listed = ", ".join(others[n].name_among(others) for n in found)
        raise InputError(f"--resp {resp} fits several streams in {origin}; give one of {listed}")
    _tell_if_anothers(origin, ecg, others[own[0]], others)
    return own[0], found[own[0]]


def _choices(ecg: Sender, others: Sequence[Sender]) -> str:
    """What `--resp` could sensibly name, with the breathing streams before the other streams."""
    names = belt_choices(ecg.channels, ecg.types)
    for each in sorted(others, key=lambda each: not each.is_belt):
        stream = each.name_among(others)
        if each.is_belt:
            names.append(stream)
        if not (each.is_slow or (each.is_belt and len(each.channels) == 1)):
            names += [f"{stream}/{name}" for name in belt_choices(each.channels, each.types)]
    return " or ".join([*names[:_MOST_CHOICES], NO_SENSOR])


def _tell_if_anothers(origin: str, ecg: Sender, belt: Sender, others: Sequence[Sender]) -> None:
    owners = [
        each for each in others if each.has_ecg and (each is belt or _owns(each, belt, [ecg]))
    ]
    if not (owners or _numbered_apart(ecg, belt)):
        return
    everyone = [ecg, *others]
    owner = max(owners, key=lambda each: _kinship(each, belt), default=None)
    log.warning(
        "%s: the belt %s seems to belong with %s, but is used with the ECG %s; "
        "check --stream and --resp",
        origin,
        belt.name_among(others),
        f"the ECG {owner.name_among(everyone)}" if owner else "another person",
        ecg.name_among(everyone),
    )


def _owns(ecg: Sender, belt: Sender, rivals: Sequence[Sender]) -> bool:
    """Whether the belt has more in common with this ECG than with any other."""
    kinship = _kinship(ecg, belt)
    return not _numbered_apart(ecg, belt) and all(kinship > _kinship(r, belt) for r in rivals)


def _closest(ecg: Sender, others: Sequence[Sender], among: Sequence[int]) -> list[int]:
    best = max((_kinship(ecg, others[n]) for n in among), default=None)
    return [n for n in among if _kinship(ecg, others[n]) == best]


def _kinship(ecg: Sender, belt: Sender) -> tuple[int, int, bool]:
    """What the two share: first in their names, then in their ids, then their computer."""
    return (
        len(_marks(ecg.name) & _marks(belt.name)),
        len(_marks(ecg.source_id) & _marks(belt.source_id)),
        bool(ecg.hostname) and ecg.hostname == belt.hostname,
    )


def _numbered_apart(ecg: Sender, belt: Sender) -> bool:
    """Whether the names count the same thing differently, as P01_ECG and P02_Resp do."""
    ours, theirs = _marks(ecg.name), _marks(belt.name)
    stems = [
        {mark.rstrip("0123456789") for mark in only if mark[-1].isdigit()}
        for only in (ours - theirs, theirs - ours)
    ]
    return bool(stems[0] & stems[1])


def _marks(name: str) -> set[str]:
    """The words that may tell a person or a device. A number belongs to the word before it."""
    words = name_words(re.sub(r"(?i)e[ck]g|resp(iration|iratory)?|breath(ing)?|belt", " ", name))
    joined = re.sub(r"(?<=[^\d ]) (?=\d)", "", " ".join(words))
    return set(re.sub(r"(?<!\d)0+(?=\d)", "", joined).split())


def _tell_none_taken(
    origin: str, ecg: Sender, others: Sequence[Sender], doubtful: Sequence[str]
) -> None:
    waveforms = [each for each in others if not each.is_slow]
    of_others = [
        each.name_among(others)
        for each in waveforms
        if each.is_belt or belt_columns(each.channels, each.types)
    ]
    if doubtful or of_others:
        log.warning(
            "%s does not show which belt goes with the ECG %s, if any, so the breathing comes "
            "from the ECG; to use one, name it with --resp (%s)",
            *(origin, ecg.name, ", ".join(doubtful or of_others)),
        )
    elif slow := [each.name for each in others if replace(each, fs=0.0).is_belt]:
        _tell_unused(origin, None, slow)


def _tell_unused(origin: str, taken: str | None, unused: Sequence[str]) -> None:
    listed = ", ".join(unused)
    if taken is None:
        log.warning(
            "%s has breathing only at under %g Hz (%s), which is not used unless --resp names it",
            *(origin, MIN_WAVEFORM_HZ, listed),
        )
    else:
        log.warning(
            "%s: the breathing is taken from %s, and not from %s; choose with --resp",
            *(origin, taken, listed),
        )

"""Tell which result folders are tries of one patient, and choose the try that counts."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True, kw_only=True)
class Try:
    """One result folder.

    Attributes:
        started: The time of its first sample in UTC, in ISO 8601, if that is known.
        complete: Whether its results were written to the end.
        went_through: Whether every phase of a protocol ran, and no compared one was cut short.
        compared_s: The length of its compared phases.
    """

    name: str
    folder: Path
    id: str | None
    fingerprint: Hashable
    started: str | None
    complete: bool
    went_through: bool
    compared_s: float


@dataclass(frozen=True, slots=True)
class Choice:
    """Which try is used and why. It is `doubtful` if another had as good a claim."""

    text: str
    doubtful: bool


def run_number(folder: Path) -> int:
    """N for a folder named `run-N`, and otherwise 0."""
    match = re.fullmatch(r"run-([0-9]+)", folder.name)
    return int(match[1]) if match else 0


def session_folder(folder: Path) -> Path:
    """The folder that the monitor was asked to write to."""
    return folder.parent if run_number(folder) else folder


def by_patient(found: Sequence[Try]) -> list[list[Try]]:
    """Group the tries that share an id, a recording or a session's folder."""
    ids = {each.folder: each.id for each in found}
    leader = list(range(len(found)))
    first_with: dict[Hashable, int] = {}
    for number, each in enumerate(found):
        for mark in _marks(each, ids):
            kept, merged = sorted((leader[first_with.setdefault(mark, number)], leader[number]))
            if kept != merged:
                leader = [kept if other == merged else other for other in leader]
    groups: dict[int, list[Try]] = {}
    for number, each in zip(leader, found, strict=True):
        groups.setdefault(number, []).append(each)
    return list(groups.values())


def choose(group: Sequence[Try]) -> tuple[Try, Choice | None]:
    """The first that went through the protocol, or else the longest. One must be complete."""
    if len(group) == 1:
        return group[0], None
    timed = all(each.started for each in group)
    ordered = sorted(
        group,
        key=lambda each: (
            each.started if timed else "",
            session_folder(each.folder),
            run_number(each.folder),
        ),
    )
    complete = [each for each in ordered if each.complete]
    through = [each for each in complete if each.went_through]
    used = through[0] if through else max(complete, key=lambda each: each.compared_s)
    if len(through) == 1:
        why = "the only one that went through the protocol"
    elif through:
        why = f"the first of {len(through)} that went through the protocol"
    else:
        why = "the longest, since none went through a protocol"
    names = ", ".join(each.name + ("" if each.complete else " (incomplete)") for each in ordered)
    text = f"{len(group)} tries {_link(group)}: {names}. The one used is {used.name}, {why}"
    return used, Choice(text, doubtful=len(through) != 1)


def _marks(one: Try, ids: dict[Path, str | None]) -> Iterator[Hashable]:
    if one.id:
        # A later run of the first release, analysed again, has an id such as patient-07/run-2.
        yield "id", re.sub(r"/run-[0-9]+$", "", one.id)
    if one.fingerprint:
        yield "recording", one.fingerprint
    session = session_folder(one.folder)
    if session == one.folder:
        yield "session", session
    elif not one.id:
        # `analyze` names a folder after its file, which may itself be called run-2.
        if not one.fingerprint:
            yield "session", session
    elif one.id == (ids.get(session) or session.name):  # the monitor's default id
        yield "session", session


def _link(group: Sequence[Try]) -> str:
    if group[0].fingerprint and len({each.fingerprint for each in group}) == 1:
        return "from the same recording"
    if group[0].id and len({each.id for each in group}) == 1:
        return f"with the same patient id, {group[0].id}"
    return "that share a session's folder, an id or a recording"

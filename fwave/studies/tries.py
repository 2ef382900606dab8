"""Tell which result folders are corrections, tries or visits, and choose the one that counts."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fwave.studies.visit_names import visit_in, visit_order, without_visit
from sinks.files.folders import SUMMARY_FILE


@dataclass(frozen=True, slots=True, kw_only=True)
class Try:
    """One result folder.

    Attributes:
        origin: The folder of the results that these correct, or else `folder`.
        corrects: The names of those results.
        live: Whether the monitor wrote `origin`.
        amended: Whether a stretch was excluded, or the samples were corrected.
        reviewed: Whether it has corrections that were saved in a review.
        file: The stem of the file that was analysed, if it is known.
        started: The time of its first sample in seconds since 1970, if that is known.
        complete: Whether its results were written to the end.
        went_through: Whether every phase of a protocol ran, and no compared one was cut short.
        compared_s: The length of its compared phases.
    """

    name: str
    folder: Path
    origin: Path
    corrects: tuple[str, ...] = ()
    live: bool
    amended: bool
    reviewed: bool = False
    file: str | None
    id: str | None
    fingerprint: Hashable
    started: float | None
    complete: bool
    went_through: bool
    compared_s: float


@dataclass(frozen=True, slots=True)
class Choice:
    """Which try is used and why. It is `doubtful` if another had as good a claim.

    Attributes:
        tries: How many there were. A single one is used in its corrected form.
    """

    text: str
    doubtful: bool
    tries: int = 1


def run_number(folder: Path) -> int:
    """N for a folder named `run-N`, and otherwise 0."""
    match = re.fullmatch(r"run-([0-9]+)", folder.name)
    return int(match[1]) if match else 0


def session_folder(folder: Path) -> Path:
    """The folder that the monitor was asked to write to."""
    return folder.parent if run_number(folder) else folder


def later_runs(folder: Path) -> list[Path]:
    """The monitor's later runs inside a session's folder, in order."""
    runs = (path.parent for path in folder.glob(f"run-*/{SUMMARY_FILE}"))
    return sorted(filter(run_number, runs), key=run_number)


def corrected(found: Sequence[Try]) -> list[Try]:
    """The tries, with each corrected result in the place of those that it corrects.

    An analysis corrects the live results of its recording, and an amended one corrects a plain one.
    What was corrected in a review comes before both.
    """

    def rank(each: Try) -> tuple[bool, ...]:
        return each.complete, each.reviewed, not each.live, each.amended

    same: dict[Hashable, list[Try]] = {}
    for each in found:
        same.setdefault(each.fingerprint or each.folder, []).append(each)
    kept = []
    for results in same.values():
        best = max(map(rank, results))
        older = sorted((each for each in results if rank(each) < best), key=lambda e: not e.live)
        for each in (each for each in results if rank(each) == best):
            if older:
                names = (*(old.name for old in older), *each.corrects)
                each = replace(each, origin=older[0].origin, live=older[0].live, corrects=names)
            kept.append(each)
    return kept


def other_visits(found: Sequence[Try]) -> dict[Path, Try]:
    """By its folder, for each try that looks like one of a person's visits, another of them."""
    alike: dict[Hashable, list[Try]] = {}
    for each in found:
        for mark in _marks_of_a_person(each):
            alike.setdefault(mark, []).append(each)
    others = {}
    for group in alike.values():
        for each in group:
            if other := next((other for other in group if _may_be_visits(each, other)), None):
                others[each.folder] = other
    return others


def _marks_of_a_person(one: Try) -> Iterator[Hashable]:
    session = session_folder(one.origin)
    if visit_in(session):
        yield "path", without_visit(session)
    if one.id:
        yield "id", one.id
    # `analyze` writes pre/p01.edf and post/p01.edf to p01 and p01-2. An id has a digit.
    numbered = one.file and re.fullmatch(rf"{re.escape(one.file)}-\d+", session.name)
    if re.search(r"\d", name := one.file if one.file and numbered else session.name):
        yield "name", name


def _may_be_visits(one: Try, other: Try) -> bool:
    """For two that seem to be of one person."""
    first, second = session_folder(one.origin), session_folder(other.origin)
    if first == second or (one.fingerprint and one.fingerprint == other.fingerprint):
        return False
    if visit_in(first) != visit_in(second):
        return True
    if one.id and other.id:
        days_apart = (
            abs(one.started - other.started) / 86400 if one.started and other.started else 0
        )
        return one.id == other.id and (first.name == second.name or days_apart > 0.5)
    return True


def by_patient(found: Sequence[Try]) -> list[list[Try]]:
    """Group the tries that share an id, a recording or a session's folder."""
    ids = {each.origin: each.id for each in found}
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
    timed = all(each.started for each in group)
    ordered = sorted(
        group,
        key=lambda each: (
            each.started if timed else 0,
            visit_order(each.origin),
            session_folder(each.origin),
            run_number(each.origin),
        ),
    )
    complete = [each for each in ordered if each.complete]
    through = [each for each in complete if each.went_through]
    used = through[0] if through else max(complete, key=lambda each: each.compared_s)
    correction = f"a corrected result, {used.name}, in place of {', '.join(used.corrects)}"
    if len(group) == 1:
        return used, Choice(correction, doubtful=False) if used.corrects else None
    if len(through) == 1:
        why = "the only one that went through the protocol"
    elif through and not all(_known_earlier(used, each) for each in through[1:]):
        why = f"one of {len(through)} that went through the protocol, in an unknown order"
    elif through:
        why = f"the first of {len(through)} that went through the protocol"
    else:
        why = "the longest, since none went through a protocol"
    names = ", ".join(each.name + ("" if each.complete else " (incomplete)") for each in ordered)
    text = f"{len(group)} tries {_link(group)}: {names}. The one used is {used.name}, {why}"
    if used.corrects:
        text += f". It is {correction}"
    return used, Choice(text, doubtful=len(through) != 1, tries=len(group))


def _known_earlier(one: Try, other: Try) -> bool:
    if one.started and other.started and one.started != other.started:
        return one.started < other.started
    same_session = session_folder(one.origin) == session_folder(other.origin)
    return same_session and run_number(one.origin) < run_number(other.origin)


def _marks(one: Try, ids: dict[Path, str | None]) -> Iterator[Hashable]:
    if one.id:
        # A later run of the first release, analysed again, has an id such as patient-07/run-2.
        yield "id", re.sub(r"/run-[0-9]+$", "", one.id)
    if one.fingerprint:
        yield "recording", one.fingerprint
    session = session_folder(one.origin)
    if session == one.origin:
        yield "session", session
    elif not one.id:
        # `analyze` names a folder after its file, which may itself be called run-2.
        if one.live:
            yield "session", session
    elif one.id == (ids.get(session) or session.name):  # the monitor's default id
        yield "session", session


def _link(group: Sequence[Try]) -> str:
    if group[0].fingerprint and len({each.fingerprint for each in group}) == 1:
        return "from the same recording"
    if group[0].id and len({each.id for each in group}) == 1:
        return f"with the same patient id, {group[0].id}"
    return "that share a session's folder, an id or a recording"

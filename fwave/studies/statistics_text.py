"""statistics.txt: each measure across the patients, with the papers' tests."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import msgspec
import numpy as np

from dsp import Array, Metrics, Settings
from dsp.results import ALPHA
from fwave.studies import classical_tests
from fwave.studies.classical_tests import MIN_PATIENTS, MIN_WINDOWS, Significance, Untestable
from fwave.studies.patients import MEASURES, Cohort, Patient, repeats
from fwave.studies.results import MANY_PHASES, phase_steps
from sinks.files.folders import METRICS_FILE
from sinks.formatting import CANNOT_TELL, caution_sentence, flutter_sentence, p_value

_WITHIN_A_PHASE = (("modulation_hz", "afr_hz"), ("bandpass_hz", "afr_hz"))
_BETWEEN_CHANGES = (
    ("modulation_hz", "afr_hz"),
    ("osp_hz", "afr_hz"),
    ("osp_hz", "heart_rate_bpm"),
    ("afr_hz", "heart_rate_bpm"),
)
_WHICH_TO_PUBLISH = (
    "These are the papers' tests, for comparison with them. Publish the estimates of cohort.html."
)
_UNCALIBRATED = (
    f"Uncalibrated: the rate drifts by itself, so p may fall below {ALPHA} when nothing was done."
)


def lines(cohort: Cohort, problems: Sequence[str]) -> Iterator[str]:
    """The whole account."""
    yield f"Patients: {len(cohort.people)}. Phases: {', '.join(cohort.phases) or 'none'}."
    yield _WHICH_TO_PUBLISH
    yield from (f"Left out: {problem}" for problem in problems)
    yield from (f"Note: {note}" for note in _notes(cohort))
    if len(cohort.people) < MIN_PATIENTS:
        yield f"No tests across patients: they take {MIN_PATIENTS} patients or more."
    if not cohort.visits:
        yield from _one_visit(cohort)
    for visit in cohort.visits:
        yield from ("", f"== At the visit {visit} ==")
        yield from _one_visit(cohort.only([p for p in cohort.patients if p.visit == visit]))
    groups: Sequence[str | None] = [*cohort.groups] or [None]
    for group in groups if len(cohort.visits) > 1 else ():
        yield from ("", f"== Between visits{f', in the group {group}' if group else ''} ==")
        members = [each for each in cohort.patients if group in (None, each.group)]
        for measure, title in MEASURES.items():
            yield from _section(f"{title}: {measure}", _visits(cohort.only(members), measure))
    yield ""
    yield (
        f"A p of {ALPHA} or more means '{CANNOT_TELL}'. "
        "None is corrected for the number of measures."
    )
    yield "The papers' measures read above zero even when nothing follows breathing."
    yield "For research only: fwave is not a medical device."


def _one_visit(cohort: Cohort) -> Iterator[str]:
    enough = len(cohort.patients) >= MIN_PATIENTS
    for measure, title in MEASURES.items():
        yield from _section(f"{title}: {measure}", _described(cohort, measure))
        if enough:
            yield from (f"  {line}" for line in _compared(cohort.phases, cohort.values(measure)))
    if enough:
        yield from _section("Correlations across patients", _correlations(cohort))
    if len(cohort.phases) > 1:
        within = (line for each in cohort.patients for line in _within(each, cohort.phases))
        title = "Within each patient, on windows that do not overlap"
        yield from _section(title, itertools.chain([_UNCALIBRATED], within))


def _visits(cohort: Cohort, measure: str) -> Iterator[str]:
    for name in cohort.phases:
        values = [
            [
                getattr(own[visit].phase(name), measure, None) if visit in own else None
                for visit in cohort.visits
            ]
            for own in cohort.people.values()
        ]
        yield name
        yield from (f"  {line}" for line in _compared(cohort.visits, np.array(values, np.float64)))


def _section(title: str, body: Iterator[str]) -> list[str]:
    return ["", title, *(f"  {line}" for line in body)]


def _notes(cohort: Cohort) -> Iterator[str]:
    patients = cohort.patients
    yield from (f"{warning}." for warning in repeats(patients))
    for name in Settings.__struct_fields__:
        if len({getattr(each.settings, name) for each in patients}) > 1:
            yield f"the setting {name} differs between patients."
    if vouched := [each.label for each in patients if each.settings.known_af]:
        yield f"the operator vouched for AF, overruling fwave's verdict, in {', '.join(vouched)}."
    for patient in patients:
        for phase in filter(None, map(patient.phase, cohort.phases)):
            if in_flutter := flutter_sentence(phase):
                yield f"{patient.label} is included in {phase.name}, where {in_flutter}"
    waits = {
        phase.name: 0
        for each in patients
        for phase in each.phases
        if not (phase.compared or phase.abandoned)
    }
    if waits:
        yield f"not compared, as the protocol says: {', '.join(waits)}."
    if len(cohort.phases) < 2:
        yield "there are no two phases to compare; analyse with --protocol."
    for patient in patients:
        compared = [phase for phase in patient.phases if phase.compared]
        for name, count in Counter(phase.name.casefold() for phase in compared).items():
            if count > 1:
                yield f"{patient.label} has {name} {count} times; the first counts."
        if short := [phase.name for phase in compared if phase.cut_short]:
            yield f"{patient.label} had {', '.join(short)} cut short, but counts."
        if tries := [phase.name for phase in patient.phases if phase.abandoned]:
            yield f"{patient.label} has an abandoned try, not compared, of {', '.join(tries)}."
        if patient.phases_not_run:
            yield f"{patient.label} never ran {', '.join(patient.phases_not_run)}."
        if astray := [phase.name for phase in compared if phase.follows_pacer is False]:
            yield f"{patient.label} did not follow the pacer in {', '.join(astray)}, but counts."
        for phase in compared:
            if caution := caution_sentence(phase):
                yield f"{patient.label} has a caution in {phase.name}, but counts. {caution}"
        inner = {p.parent for p in patient.folder.glob("*/*.json")}
        inner -= set(patient.folder.glob("run-*"))  # tries, which `repeats` tells of
        if later := ", ".join(sorted(folder.name for folder in inner)):
            yield f"{patient.label} holds {later}; a later analysis counts only if named."


def _described(cohort: Cohort, measure: str) -> Iterator[str]:
    width = max(map(len, cohort.phases), default=0)
    for name, column in zip(cohort.phases, cohort.values(measure).T, strict=True):
        known = column[np.isfinite(column)]
        text = f"{name:{width}}  n = {len(known)}"
        if len(known) == 1:
            text += f", {known[0]:.3g}"
        elif len(known):
            text += f", median {np.median(known):.3g} ({known.min():.3g} to {known.max():.3g})"
            text += f", mean {known.mean():.3g} ± {known.std(ddof=1):.2g} SD"
        yield text
        reasons = Counter(
            phase.withheld.get(measure, "withheld") if phase else "no such phase"
            for phase in (patient.phase(name) for patient in cohort.patients)
            if getattr(phase, measure, None) is None
        )
        yield from (f"{'':{width}}  {count} without: {why}" for why, count in reasons.items())


def _pairs(names: Sequence[str], values: Array) -> dict[str, Array]:
    columns = dict(zip(names, values.T, strict=True))
    return {
        f"{later} minus {earlier}": classical_tests.changes(columns[earlier], columns[later])
        for _, earlier, later in phase_steps(names)
    }


def _compared(names: Sequence[str], values: Array) -> Iterator[str]:
    """`values` has a row for each person, and a column for each of these phases or visits."""
    # One patient's stray phase must not cost everyone else the test.
    common = np.isfinite(values).sum(axis=0) >= MIN_PATIENTS
    if common.sum() > 2:
        tested = ", ".join(itertools.compress(names, common))
        yield f"{tested}: {_tried(partial(classical_tests.friedman, values[:, common]))}"
    pairs, outcomes = _pairs(names, values), {}
    for title, change in pairs.items():
        try:
            outcomes[title] = classical_tests.paired(change)
        except Untestable as why:
            yield f"{title}: not tested; {why}"
    for title, outcome in outcomes.items():
        change = pairs[title]
        yield f"{title}: median {np.nanmedian(change):+.3g}, mean {np.nanmean(change):+.3g}"
        text = f"  {_said(outcome)}"
        if len(outcomes) > 1:
            text += f"; Šidák {p_value(classical_tests.sidak(outcome.p, len(outcomes)))}"
        if outcome.normality_p is not None:
            text += f" (normality: Lilliefors {p_value(outcome.normality_p)})"
        yield text


def _correlations(cohort: Cohort) -> Iterator[str]:
    for x, y in _WITHIN_A_PHASE:
        yield f"{x} against {y}"
        for name, *both in zip(cohort.phases, cohort.values(x).T, cohort.values(y).T, strict=True):
            yield f"  {name}: {_tried(partial(classical_tests.spearman, *both))}"
    for x, y in _BETWEEN_CHANGES if len(cohort.phases) > 1 else ():
        yield f"change in {x} against change in {y}"
        others = _pairs(cohort.phases, cohort.values(y))
        for title, change in _pairs(cohort.phases, cohort.values(x)).items():
            yield f"  {title}: {_tried(partial(classical_tests.spearman, change, others[title]))}"


def _within(patient: Patient, names: Sequence[str]) -> Iterator[str]:
    try:
        data = (patient.folder / METRICS_FILE).read_bytes()
        metrics = msgspec.json.Decoder(Metrics).decode_lines(data)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        yield f"{patient.label}: not tested; {METRICS_FILE} is missing or damaged; analyse again"
        return
    for measure in classical_tests.WINDOWED:
        yield from _windows_compared(patient, names, metrics, measure)


def _windows_compared(
    patient: Patient, names: Sequence[str], metrics: Sequence[Metrics], measure: str
) -> Iterator[str]:
    found = {
        name: classical_tests.separate_values(metrics, phase, measure, patient.settings)
        for name in names
        if (phase := patient.phase(name))
    }
    tested = [name for name, values in found.items() if len(values) >= MIN_WINDOWS]
    groups = [found[name] for name in tested]
    counts = (
        f"{name} {len(found[name])}{'' if name in tested else ' (too few)'}" for name in found
    )
    yield f"{patient.label}, {measure}; windows: {', '.join(counts) or 'none'}"
    try:
        outcome = classical_tests.kruskal(groups)
    except Untestable as why:
        yield f"  not tested; {why}"
        return
    yield f"  {_said(outcome)} (uncalibrated)"
    if outcome.p >= ALPHA or len(names) >= MANY_PHASES:
        return
    for (i, j), pair in classical_tests.dunn_sidak(groups).items():
        verdict = f"{tested[j]} ranks {'above' if pair.statistic > 0 else 'below'} {tested[i]}"
        # For a single pair, Dunn's p would only approximate the one above.
        yield f"  {verdict}: {_said(pair)}" if len(groups) > 2 else f"  {verdict}"


def _tried(test: Callable[[], Significance]) -> str:
    try:
        return _said(test())
    except Untestable as why:
        return f"not tested; {why}"


def _said(outcome: Significance) -> str:
    statistic = f"{outcome.symbol} = {outcome.statistic:.3g}"
    return f"{outcome.test}, n = {outcome.n}, {statistic}, {p_value(outcome.p)}"

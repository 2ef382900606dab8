"""methods.txt: a paragraph for a paper that says what was really run, and who was left out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from statistics import median

from dsp import PhaseSummary, Settings
from dsp.core.withheld import Cause
from dsp.results import ALPHA
from fwave.studies import course_plot, forest, forest_plot
from fwave.studies.findings import Review
from fwave.studies.patients import Cohort, Patient
from fwave.studies.pooling import has_modulation
from fwave.studies.results import MEASURED_COVARIATES, Results, Row
from sinks.formatting import flutter_sentence, printable
from streamer.version import SOFTWARE_VERSION

# As in docs/methods.md, by the words that cite each.
REFERENCES = {
    "Abdollahpur et al. (2021)": (
        "Abdollahpur M, Holmqvist F, Platonov PG, Sandberg F (2021). Respiratory induced "
        "modulation in f-wave characteristics during atrial fibrillation. Frontiers in Physiology "
        "12:653492. doi:10.3389/fphys.2021.653492"
    ),
    "Abdollahpur et al. (2022)": (
        "Abdollahpur M, Engström G, Platonov PG, Sandberg F (2022). A subspace projection approach "
        "to quantify respiratory variations in the f-wave frequency trend. Frontiers in Physiology "
        "13:976925. doi:10.3389/fphys.2022.976925"
    ),
    "Holmqvist et al. (2005)": (
        "Holmqvist F, Stridh M, Waktare JEP, Brandt J, Sörnmo L, Roijer A, et al. (2005). Rapid "
        "fluctuations in atrial fibrillatory electrophysiology detected during controlled "
        "respiration. American Journal of Physiology: Heart and Circulatory Physiology "
        "289:H754–H760. doi:10.1152/ajpheart.00075.2005"
    ),
}
CAUSES = {
    "too little usable signal": (Cause.COUNTDOWN, Cause.LITTLE_SIGNAL),
    "no clear heartbeats": (Cause.WAITING_FOR_BEATS, Cause.NO_BEATS),
    "no evidence of f-waves": (Cause.NO_FWAVES,),
    "unclear f-waves": (Cause.WAITING_FOR_FWAVES, Cause.UNCLEAR_FWAVES),
    "unclear breathing": (Cause.WAITING_FOR_BREATHING, Cause.UNCLEAR_BREATHING),
    "missing samples": (Cause.MISSING_SAMPLES,),
    "signal excluded by the investigators": (Cause.EXCLUDED,),
    "a faulty ECG lead": (Cause.LEAD_FAULT,),
    "a faulty breathing sensor": (Cause.SENSOR_FAULT,),
    "an ECG of impossible size": (Cause.WRONG_UNIT,),
    "mains hum": (Cause.MAINS_HUM,),
    "an undetermined rhythm": (Cause.RHYTHM_UNKNOWN,),
    "a rhythm other than atrial fibrillation": (Cause.NOT_AF, Cause.MOSTLY_NOT_AF),
    "atrial flutter": (Cause.FLUTTER, Cause.UNCLEAR_FLUTTER),
    "nothing to measure": (Cause.NOT_APPLICABLE, Cause.PACER_ASSUMED),
}
_CAUSE_WORDS = {cause: words for words, causes in CAUSES.items() for cause in causes}
_CANCELLATIONS = {
    "adaptive": "adaptive template subtraction",
    "spatiotemporal": "spatiotemporal cancellation, as in Abdollahpur et al. (2022)",
    "average": "average-beat subtraction",
}
_FROM_ECG = {
    "shape": "the shape of the beats in the ECG",
    "slope_range": "the ECG's slope range, as in Abdollahpur et al. (2022)",
    "envelope": "the ECG's envelope, as in Abdollahpur et al. (2021)",
}
_MEASURED = {"sensor": "a breathing sensor", "pacer": "the pacer", None: "an unrecorded source"}
_PUBLISHED = {
    "spectral_ratio": "the spectral ratio of Holmqvist et al. (2005)",
    "bandpass_hz": "the band-pass measure of Abdollahpur et al. (2021)",
    "osp_hz": "the subspace projection of Abdollahpur et al. (2022)",
}
_COVARIATES = {"heart_rate_bpm": "the heart rate", "afr_hz": "the fibrillatory rate"}
_MOST_PHASES_NAMED = 6

Sides = Sequence[tuple[Patient, PhaseSummary]]


def text(review: Review) -> str:
    """The paragraph, the references that it cites, and a legend for each figure."""
    results, cohort, flagged = review.results, review.cohort, review.flags
    sides = [side for row in results.pooled if not row.cell.group for (side,) in row.people]
    sentences = (
        *_design(cohort, sides),
        *_signal(cohort, sides),
        *_statistics(results),
        *_left_out(results),
        *_kept(cohort, sides, flagged),
        "fwave is research software, and has not been clinically validated.",
    )
    paragraph = printable(" ".join(sentences))
    cited = [source for citation, source in REFERENCES.items() if citation in paragraph]
    legends = (
        f"cohort-forest. {forest_plot.legend(forest.forests(review))}",
        f"cohort-course. {course_plot.legend(cohort)}",
    )
    parts = ("Methods", paragraph, "References", *cited, "Figure legends", *legends)
    return "\n\n".join(parts) + "\n"


def _design(cohort: Cohort, sides: Sides) -> Iterator[str]:
    patients = cohort.patients
    versions = _tally((each.software or "0.1.0" for each in patients), "recording")
    yield (
        f"We analysed {_count(len(patients), 'ECG recording')} of "
        f"{_count(len(cohort.people), 'patient')} with fwave, version {versions}."
    )
    if cohort.groups:
        sizes = Counter(group for _, group in {(each.name, each.group) for each in patients})
        yield f"The {_were('group', [f'{name} (n = {sizes[name]})' for name in cohort.groups])}."
    if visits := Counter(each.visit for each in patients if each.visit):
        yield f"The {_were('visit', [f'{name} (n = {count})' for name, count in visits.items()])}."
    if any(each.protocol for each in patients):
        names = (f"“{each.protocol}”" if each.protocol else "none" for each in patients)
        yield f"The protocol was {_tally(names, 'recording')}."
    if len(cohort.phases) > _MOST_PHASES_NAMED:
        first, *_, last = cohort.phases
        length = _phase_facts([phase for _, phase in sides])
        yield f"There were {len(cohort.phases)} phases ({length}), from {first} to {last}."
    elif cohort.phases:
        facts = (
            f"{name} ({_phase_facts([phase for each in patients if (phase := each.phase(name))])})"
            for name in cohort.phases
        )
        yield f"The {_were('phase', list(facts))}."
    if by_hand := sum(each.phases_by_hand for each in patients):
        yield f"We set the times of the phases by hand in {_count(by_hand, 'recording')}."
    if edited := sum(bool(each.excluded) for each in patients):
        yield f"We excluded stretches of signal from {_count(edited, 'recording')}."
    tries = [each.choice.tries for each in patients if each.choice]
    if corrected := tries.count(1):
        yield f"For {_count(corrected, 'recording')}, a corrected analysis replaced the first."
    if retried := sum(count > 1 for count in tries):
        yield f"For {_count(retried, 'recording')}, one of several tries or analyses was used."


def _phase_facts(phases: Sequence[PhaseSummary]) -> str:
    minutes = [(each.end_s - each.start_s) / 60 for each in phases]
    facts = [f"{'median ' * (len(set(minutes)) > 1)}{round(median(minutes), 1):g} min"]
    if any(each.pacer_hz for each in phases):
        pacers = (
            f"paced at {60 * each.pacer_hz:.3g} breaths a minute" if each.pacer_hz else "not paced"
            for each in phases
        )
        facts.append(_tally(pacers, "recording"))
    if floors := sorted({each.until_floor_hz for each in phases if each.until_floor_hz}):
        reached = _listed([f"{each:g}" for each in floors], "or")
        facts.append(f"set to end once a modulation of {reached} Hz could be detected")
    return ", ".join(facts)


def _signal(cohort: Cohort, sides: Sides) -> Iterator[str]:
    settings = [each.settings for each in cohort.patients]
    cancellations = _tally((_CANCELLATIONS[each.cancellation] for each in settings), "recording")
    yield f"QRST complexes were removed by {cancellations}."
    if leads := [phase.lead for _, phase in sides if phase.lead]:
        yield f"The analysed lead was {_tally(leads, 'phase')}."
    yield (
        "The fibrillatory rate was the median f-wave frequency in the clear stretches of a phase, "
        "from the harmonic fit of Abdollahpur et al. (2021)."
    )
    references = [
        _FROM_ECG[patient.settings.respiration]
        if phase.modulation_reference == "ecg"
        else _MEASURED[phase.modulation_reference]
        for patient, phase in sides
        if has_modulation(phase)
    ]
    if references:
        yield (
            "The modulation, which is the amplitude with which the f-wave frequency follows "
            "breathing, was estimated by fwave's own method. It demodulates shifts of the f-wave "
            "spectrum at the phase of breathing, and subtracts the power expected by chance."
        )
        yield f"The timing of the breaths came from {_tally(references, 'phase')}."
    if published := [
        words
        for field, words in _PUBLISHED.items()
        if any(getattr(phase, field) is not None for _, phase in sides)
    ]:
        yield f"For comparison, fwave also computed its versions of {_listed(published)}."
    yield _settings(settings)


def _settings(used: Sequence[Settings]) -> str:
    defaults = Settings()
    changed = Counter(
        f"{name} = {_as_in_config(getattr(each, name))}"
        for name in Settings.__struct_fields__
        for each in used
        if getattr(each, name) != getattr(defaults, name)
    )
    told = [
        setting if count == len(used) else f"{setting} ({_count(count, 'recording')})"
        for setting, count in changed.items()
    ]
    return f"All settings had their default values{' except ' * bool(told)}{_listed(told)}."


def _as_in_config(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(list(value) if isinstance(value, tuple) else value)


def _statistics(results: Results) -> Iterator[str]:
    """Only what gave a result is told."""
    rows = [row for each in results.lists.values() for row in each if row.modulation or row.rate]
    if not rows:
        yield "Too few patients had a value for any estimate across patients."
        return
    if {each.software for each in results.cohort.patients} != {SOFTWARE_VERSION}:
        yield f"The statistics were computed with version {SOFTWARE_VERSION}."
    if any(row.modulation for row in rows):
        yield (
            "Modulations were pooled on their noise-corrected power, with weights for precision, "
            "and are given as a root mean square in hertz. Each pooled modulation was tested "
            "against none, one-sided, with a gamma approximation."
        )
    if any(row.rate for row in rows):
        yield "Fibrillatory rates were combined by random effects, with a robust variance."
    yield from _comparisons([row for row in rows if row.steps and not row.covariate])
    yield from _slopes([row for row in rows if row.covariate])
    yield f"Estimates are given with 95% confidence intervals, and p < {ALPHA} was significant."
    if any(
        sum(bool(getattr(row, measure)) for row in each) > 1
        for each in results.lists.values()
        for measure in ("modulation_holm_p", "rate_holm_p")
    ):
        yield (
            "Beside each plain p, Holm's correction is given for the tests of the same measure and "
            "the same kind. The intervals are not corrected."
        )


def _comparisons(rows: Sequence[Row]) -> Iterator[str]:
    kinds = dict.fromkeys(tuple(step.by for step in row.steps) for row in rows)
    if paired := [f"{by}s" for by in ("phase", "visit") if (by,) in kinds]:
        yield f"We compared {_listed(paired)} within the patients who had both values."
    if ("group",) in kinds:
        yield "We compared groups as independent samples."
    if twice := [f"between {kind[0]}s across {kind[1]}s" for kind in kinds if len(kind) == 2]:
        yield f"As differences of differences, we compared the change {_listed(twice)}."
    tests = {
        "modulation": "a weighted t-test on the power for the modulation",
        "rate": "a random-effects t-test for the fibrillatory rate",
    }
    if made := [words for name, words in tests.items() if any(getattr(row, name) for row in rows)]:
        yield f"Each comparison was two-sided, and used {_listed(made)}."


def _slopes(rows: Sequence[Row]) -> Iterator[str]:
    for measure, subject in (("modulation", "modulation's power"), ("rate", "fibrillatory rate")):
        made = [row for row in rows if getattr(row, measure)]
        if names := dict.fromkeys(row.covariate or "" for row in made):
            along = _listed([_COVARIATES.get(name, name) for name in names])
            changes = list(dict.fromkeys(f"{step.by}s" for row in made for step in row.steps))
            also = f", as was its change between {_listed(changes)}" if changes else ""
            singly = ", one at a time" if len(names) > 1 else ""
            yield f"The {subject} was regressed on {along}{singly}{also}."
    used = [name for name in MEASURED_COVARIATES if any(row.covariate == name for row in rows)]
    if used:
        along = _listed([_COVARIATES[name] for name in used])
        yield f"The regressions on {along} were exploratory."


def _left_out(results: Results) -> Iterator[str]:
    cohort = results.cohort
    if results.problems:
        left = _count(len(results.problems), "further recording")
        yield f"We left out {left} for which there was no complete, readable result."
    if not cohort.phases:
        yield "No recording had a phase to compare."
        return
    lacking = {
        subject: _lacking(cohort, field)
        for field, subject in (("modulation_hz", "modulation"), ("afr_hz", "fibrillatory rate"))
    }
    modulation, rate = lacking.values()
    if modulation == rate:
        lacking = {"modulation and the fibrillatory rate": rate}
    for subject, reasons in lacking.items():
        if not reasons:
            yield f"Every recording gave the {subject} in every phase."
            continue
        people = len(set().union(*reasons.values()))
        counts = _listed([f"{why} (n = {len(names)})" for why, names in reasons.items()])
        overlap = " Some had more than one reason." * (sum(map(len, reasons.values())) > people)
        yield (
            f"The {subject} could not be measured in at least one phase in {people} of "
            f"{_count(len(cohort.people), 'patient')}, because of {counts}.{overlap}"
        )
    if absent := sum(len(visits) < len(cohort.visits) for visits in cohort.people.values()):
        yield f"A visit was missing for {_count(absent, 'patient')}."
    if modulation or rate or absent:
        yield "A patient was left out only of the estimates that needed the missing value."


def _lacking(cohort: Cohort, field: str) -> dict[str, set[str]]:
    """By reason, the people who lack the field in some phase. The commonest reason comes first."""
    found = defaultdict(set)
    for patient in cohort.patients:
        for phase in map(patient.phase, cohort.phases):
            if phase is None:
                found["a phase that was not recorded"].add(patient.name)
            elif getattr(phase, field) is None:
                cause = phase.withheld_cause.get(field)
                why = _CAUSE_WORDS[cause] if cause else "a cause that an older fwave did not store"
                found[why].add(patient.name)
            elif field == "modulation_hz" and not has_modulation(phase):
                found[_CAUSE_WORDS[Cause.LITTLE_SIGNAL]].add(patient.name)
    return dict(sorted(found.items(), key=lambda each: -len(each[1])))


def _kept(cohort: Cohort, sides: Sides, flagged: Collection[str]) -> Iterator[str]:
    doubts = {
        "a phase that was cut short": lambda phase: phase.cut_short,
        "not following the pacer": lambda phase: phase.follows_pacer is False,
        "a caution that the modulation may not be atrial": lambda phase: phase.modulation_caution,
        "flutter waves measured in place of f-waves": flutter_sentence,
    }
    counts = {
        words: len({patient.name for patient, phase in sides if holds(phase)})
        for words, holds in doubts.items()
    }
    if vouched := sum(each.settings.known_af for each in cohort.patients):
        yield (
            f"In {_count(vouched, 'recording')} the investigators vouched for atrial fibrillation, "
            "in place of fwave's own verdict on the rhythm."
        )
    if people := len({each.name for each in cohort.patients if each.label in flagged}):
        told = [f"{words} (n = {count})" for words, count in counts.items() if count]
        reasons = f", for reasons that include {_listed(told)}" if told else ""
        yield f"The estimates include {_count(people, 'patient')} whom fwave flagged{reasons}."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _listed(items: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def _were(noun: str, items: Sequence[str]) -> str:
    return f"{noun}{'s were' if len(items) > 1 else ' was'} {_listed(items)}"


def _tally(values: Iterable[str], noun: str) -> str:
    """The one value, or each of several with how often it holds."""
    counts = Counter(values).most_common()
    if len(counts) == 1:
        return counts[0][0]
    return _listed([f"{value} ({_count(count, noun)})" for value, count in counts], "or")

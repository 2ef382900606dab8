"""Why a patient who counts might mislead."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from dsp import Settings
from fwave.studies.patients import USE_A_SHEET, Cohort, Patient, namesake
from sinks.formatting import caution_sentence, flutter_sentence


def flags(cohort: Cohort) -> dict[str, list[str]]:
    """The reasons, as sentences, by the label of each recording that has any."""
    found = {each.label: list(_own_flags(each, cohort)) for each in cohort.patients}
    for patient, reason in _departures(cohort):
        found[patient.label].append(reason)
    return {name: reasons for name, reasons in found.items() if reasons}


def _own_flags(patient: Patient, cohort: Cohort) -> Iterator[str]:
    for phase in filter(None, map(patient.phase, cohort.phases)):
        if phase.cut_short:
            yield f"The phase {phase.name} was cut short."
        if phase.follows_pacer is False:
            yield f"The pacer was not followed in {phase.name}."
        if in_flutter := flutter_sentence(phase):
            yield f"In {phase.name}, {in_flutter}"
        if caution := caution_sentence(phase):
            yield f"The modulation in {phase.name} has a caution. {caution}"
    if patient.phases_not_run:
        yield f"The session never ran {', '.join(patient.phases_not_run)}."
    if patient.settings.known_af:
        yield "The operator vouched for AF (known_af), so fwave's own verdict did not decide."
    if patient.choice and patient.choice.doubtful:
        yield "There are several tries, and the protocol does not single one out."
    if patient.other_visit:
        yield f"The folder {patient.other_visit} looks like another visit. {USE_A_SHEET}."
    if other := namesake(patient, cohort.patients):
        yield f"The folder is named like the id of {other.name}, who may be the same patient."


def _departures(cohort: Cohort) -> Iterator[tuple[Patient, str]]:
    """Where a patient was measured in another way than is most common."""
    patients = cohort.patients
    for name in Settings.__struct_fields__:
        if name != "known_af":
            values = ((each, getattr(each.settings, name)) for each in patients)
            yield from _unusual(f"The setting {name}", values, "automatic")
    versions = ((each, each.software) for each in patients)
    yield from _unusual("The version of fwave", versions, "the first release")
    yield from _unusual("The protocol", ((each, each.protocol) for each in patients), "none")
    for name in cohort.phases:
        pacers = ((each, phase.pacer_hz) for each in patients if (phase := each.phase(name)))
        yield from _unusual(f"The pacer's rate in {name} (Hz)", pacers, "none")


def _unusual(
    subject: str, values: Iterable[tuple[Patient, Hashable]], if_none: str
) -> Iterator[tuple[Patient, str]]:
    known = [(patient, if_none if value is None else value) for patient, value in values]
    ((usual, _),) = Counter(value for _, value in known).most_common(1)
    for patient, value in known:
        if value != usual:
            yield patient, f"{subject} is {value}, where others have {usual}."

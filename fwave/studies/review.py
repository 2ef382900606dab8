"""The answer, and how far it rests on flagged patients."""

from collections.abc import Sequence

from fwave.studies.answer import answer, changed_verdicts
from fwave.studies.flags import flags
from fwave.studies.patients import Cohort


class Review:
    """What the page and the terminal both tell.

    Attributes:
        problems: Why any folder was left out.
        unflagged: The answer without the flagged patients, unless none or all are flagged.
    """

    def __init__(self, cohort: Cohort, problems: Sequence[str]) -> None:
        self.cohort, self.problems = cohort, problems
        self.flags = flags(cohort)
        self.answer = answer(cohort.patients, cohort.phases)
        others = [each for each in cohort.patients if each.name not in self.flags]
        self.unflagged = answer(others, cohort.phases) if self.flags and others else None

    @property
    def counts(self) -> str:
        """How many patients count, are flagged or had several tries, and the folders left out."""
        patients = self.cohort.patients
        text = f"Patients: {len(patients)}. Flagged: {len(self.flags)}."
        if retried := sum(each.choice is not None for each in patients):
            text += f" With several tries, of which one is used: {retried}."
        return f"{text} Folders left out: {len(self.problems)}."

    @property
    def warning(self) -> str | None:
        """Said beside the answer if it depends on the flagged patients."""
        if self.unflagged is None:
            return "Every patient is flagged." if self.flags else None
        if changed := changed_verdicts(self.answer, self.unflagged):
            return f"Without the flagged patients, the verdict changes for: {'; '.join(changed)}."
        return None

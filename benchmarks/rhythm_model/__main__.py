"""Validate the rhythm model by patient and by database, and fit its weights again.

A folder's labels come from its REFERENCE.csv or its .atr files, unless an option gives them.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import on_all_cores, percent, print_table
from benchmarks.rhythm_model.corpus import NOISY_COPIES, Label, cases, noisy_copy, read_noises
from benchmarks.rhythm_model.fitting import Observed, fit, observe, verdicts
from dsp.rhythm.classifier import prevailing
from dsp.rhythm.evidence import FEATURE_NAMES, RhythmModel

_FOLDS = 5
_SETTLING_S = 20
_SHORT_COPY_SHARE = 0.15
_HEAD = '''"""The weights that `python -m benchmarks.rhythm_model --write` has fitted."""

import numpy as np

from dsp.rhythm.evidence import RhythmModel

# fmt: off
'''


def validate(
    recordings: Sequence[Observed], part: Callable[[Observed], Hashable]
) -> dict[tuple[str, str], list[str]]:
    """Each group's verdicts, from models that have not seen that part of the recordings."""
    said: dict[tuple[str, str], list[str]] = defaultdict(list)
    for left_out in dict.fromkeys(map(part, recordings)):
        model = fit([each for each in recordings if part(each) != left_out])
        for each in (each for each in recordings if part(each) == left_out):
            rhythms, group = verdicts(each, model), each.case.group
            if group not in (each.case.database, NOISY_COPIES):  # one label for the whole recording
                counts = (int(np.sum(rhythms == name)) for name in ("af", "not_af", "unknown"))
                said[group, "recordings"].append(prevailing(*counts))
                continue
            for label, name in ((Label.AF, "seconds of AF"), (Label.OTHER, "other seconds")):
                said[group, name] += rhythms[_SETTLING_S:][
                    each.labels[_SETTLING_S:] == label
                ].tolist()
    return {key: rhythms for key, rhythms in sorted(said.items()) if rhythms}


def source_of(model: RhythmModel) -> str:
    """The module that holds the weights, with a row for each sign and each unit."""

    def rows(matrix: np.ndarray, names: Sequence[str]) -> str:
        lines = (", ".join(f"{value:.3f}" for value in row) for row in matrix)
        return "".join(
            f"    [{line}],  # {name}\n" for line, name in zip(lines, names, strict=True)
        )

    units = [f"unit {n + 1}" for n in range(model.hidden.shape[1])]
    return (
        f"{_HEAD}_SCALES = np.array([\n{rows(np.column_stack(model[:2]), FEATURE_NAMES)}])\n"
        f"_HIDDEN = np.array([\n{rows(model.hidden, [*FEATURE_NAMES, 'bias'])}])\n"
        f"_OUTPUT = np.array([\n{rows(model.output, [*units, 'bias'])}])\n"
        "# fmt: on\n\nMODEL = RhythmModel(_SCALES[:, 0], _SCALES[:, 1], _HIDDEN, _OUTPUT)\n"
    )


def main() -> None:
    """Print the table, and write the weights if asked."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--af", nargs="*", type=Path, default=[], help="folders that are all AF")
    parser.add_argument("--not-af", nargs="*", type=Path, default=[], help="folders with no AF")
    parser.add_argument("--noise", type=Path, required=True, help="the folder of nstdb")
    parser.add_argument("--seconds", type=int, default=450, help="of a record with one rhythm")
    parser.add_argument("--write", type=Path, metavar="FILE", help="such as dsp/rhythm/weights.py")
    args = parser.parse_args()
    sources = ((args.folders, None), (args.af, Label.AF), (args.not_af, Label.OTHER))
    found = [
        case
        for folders, label in sources
        for folder in folders
        for case in cases(folder, label, args.seconds)
    ]
    rng, noises = np.random.default_rng(0), read_noises(args.noise)
    copied = [c for c in found if c.group == c.database or rng.random() < _SHORT_COPY_SHARE]
    recordings = on_all_cores(observe, found + [noisy_copy(case, noises, rng) for case in copied])
    if args.write:
        args.write.write_text(source_of(fit(recordings)))
    by_patient = validate(recordings, lambda each: zlib.crc32(each.case.patient.encode()) % _FOLDS)
    by_database = validate(recordings, lambda each: each.case.database)
    header = ["Group", "Counted", "Number", "Called AF", "Unknown", "Called AF, database left out"]
    table = [
        [
            *key,
            len(said),
            *(percent(said.count(name) / len(said)) for name in ("af", "unknown")),
            percent(by_database[key].count("af") / len(said)),
        ]
        for key, said in by_patient.items()
    ]
    print_table(header, table)


if __name__ == "__main__":
    main()

"""`fwave study --template`: a first sheet, from the recordings in a folder."""

import csv
import logging
import os
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

from dsp import InputError
from fwave.config.plan import Options
from fwave.runtime import without_warnings
from fwave.studies import tries
from fwave.studies.patients import read_tries
from fwave.studies.sheet import HEADINGS
from fwave.studies.visit_names import visit_in, visit_order, without_visit
from replay_tools.readers import has_known_suffix, main_file, open_recording
from replay_tools.readers.fingerprint import fingerprint
from sinks.files.folders import SUMMARY_FILE
from sinks.formatting import no_formula

log = logging.getLogger(__name__)

_MOST_LISTED = 5


def write_template(folder: Path, sheet: Path, options: Options) -> None:
    """List the recordings, with the patients and visits that their paths suggest."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the one that holds the recordings")
    if sheet.suffix.lower() != ".csv":
        raise InputError(f"the template is CSV; give {sheet} a name that ends in .csv")
    if sheet.exists():
        raise InputError(f"{sheet} exists, and is kept; give the new sheet another name")
    folder = folder.resolve()
    found = _recordings(folder, options)
    if not found:
        raise InputError(f"{folder} holds no recording that fwave can read, and no results")
    names = [Path(os.path.relpath(name, folder)) for name in found.values()]
    rows = sorted(
        zip(found, _patients(names), names, strict=True),
        key=lambda row: (visit_order(row[2]), row[1]),  # levels keep the order of the sheet
    )
    try:
        sheet.parent.mkdir(parents=True, exist_ok=True)
        # Excel takes a file for UTF-8 only if it starts with the mark.
        plain = all(str(path).isascii() for path in found)
        with sheet.open("x", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
            writer = csv.DictWriter(file, HEADINGS)
            writer.writeheader()
            for path, patient, name in rows:
                recording = Path(os.path.relpath(path, sheet.parent.resolve())).as_posix()
                texts = map(no_formula, (recording, patient, visit_in(name) or ""))
                writer.writerow(dict(zip(HEADINGS, texts, strict=False)))
    except OSError as error:
        raise InputError(f"cannot write {sheet} ({error.strerror}); name another sheet") from error
    log.info(
        "listed %d recordings. The patients and visits are guessed from the paths, so check them. "
        "The first group and the first visit are the reference, so put the control group and the "
        "baseline visit first",
        len(rows),
    )


def _recordings(folder: Path, options: Options) -> dict[Path, Path]:
    """Each recording once, with the path that tells most of whose it is."""
    paths = list(dict.fromkeys(_candidates(folder)))
    files: dict[Hashable, Path] = {}
    unread = []
    for path in (each for each in paths if each.is_file()):
        try:
            with without_warnings():
                open_recording(path, options.device_for(path))
            files.setdefault(fingerprint(path), path)
        except InputError:
            unread.append(path.relative_to(folder).as_posix())
    if unread:
        log.warning(
            "passing over %d files that cannot be read as ECG, such as %s; "
            "`fwave inspect` says what a file needs",
            *(len(unread), ", ".join(unread[:_MOST_LISTED])),
        )
    results, _, problems = read_tries([path for path in paths if path.is_dir()])
    for problem in problems:
        log.warning("%s", problem)
    return {path: path.with_suffix("") for path in files.values()} | {
        each.folder: tries.session_folder(each.origin)
        for each in results
        if each.fingerprint not in files  # only a recording can be corrected in its row
    }


def _candidates(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.glob("[!.]*")):
        if (path / SUMMARY_FILE).is_file():
            yield path
        elif path.is_dir():
            ours = path.suffix == ".truth" or (path / "cohort.json").exists()  # simulate's, study's
            if not (ours or path.is_symlink()):
                yield from _candidates(path)
        elif has_known_suffix(path):
            yield main_file(path)


def _patients(names: Sequence[Path]) -> list[str]:
    """Of each path, the parts that name no visit and are not in all the others."""
    parts = [without_visit(name) for name in names]
    shared = set(parts[0]).intersection(*parts) if len(set(parts)) > 1 else set()
    own = [[part for part in each if part not in shared] or list(each) for each in parts]
    # In p01/p01_ecg, the folder says it all.
    return ["-".join(p for p in each if p == each[0] or each[0] not in p) for each in own]

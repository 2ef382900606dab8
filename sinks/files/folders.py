"""The files of a result folder, and how a folder is claimed so that nothing is written over."""

import itertools
import re
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsp import InputError
from streamer.contracts import RunStarted

RECORDING_FILE = "recording.xdf"
METRICS_FILE = "metrics.jsonl"
BEATS_FILE = "beats.csv"
EVENTS_FILE = "events.csv"
FWAVE_FILE = "fwave.csv"
BREATHING_FILE = "breathing.csv"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
BREATHING_HEADER = b"time_s,breathing,pacer\n"
# The summary is last, since it is what says that a folder is complete.
RESULT_FILES = (
    METRICS_FILE,
    BEATS_FILE,
    EVENTS_FILE,
    FWAVE_FILE,
    BREATHING_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
)

# A claim leaves one of these marks: the monitor's, or that of a stored recording.
_LIVE_MARK = ".live"
FINGERPRINT_FILE = ".fingerprint"

_MAX_NAME_BYTES = 200

# Sinks run at their own pace, so the first to reach a run chooses its folder for all of them.
_run_folders: deque[tuple[RunStarted, Path, Path]] = deque(maxlen=4096)
_choosing = threading.Lock()


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a failure to write into the refusal of this folder."""
    try:
        yield
    except OSError as error:
        problem = f"cannot write results to {folder}: {error.strerror}; choose another folder"
        raise InputError(problem) from error


def prepare(folder: Path) -> None:
    """Make the folder, or refuse it before anything runs."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)


def safe_name(bed: str) -> str:
    """A folder's name for a bed whose name came from outside."""
    name = re.sub(r"[^\w.-]|^\.|\.$", "_", bed)
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")


def holds_live_session(folder: Path) -> bool:
    """Whether a monitor has written here, or is writing."""
    return any((folder / name).exists() for name in (_LIVE_MARK, RECORDING_FILE))


def refuse_live_session(folder: Path) -> None:
    """Raise InputError rather than replace results that a monitor wrote."""
    if holds_live_session(folder):
        raise InputError(f"{folder} holds a live session's files; choose another folder")


def is_used(folder: Path) -> bool:
    """Whether the folder has been claimed, or holds a file that a run would write."""
    names = (_LIVE_MARK, FINGERPRINT_FILE, RECORDING_FILE, *RESULT_FILES)
    return any((folder / name).exists() for name in names)


def claim(folder: Path, mark: str, content: bytes = b"") -> bool:
    """Leave the mark, unless the folder is used. Of two that leave it at once, one gets False."""
    if is_used(folder):
        return False
    try:
        with (folder / mark).open("xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


def folder_of_run(root: Path, run: RunStarted) -> Path:
    """The folder of a live run: `root` while that is unused, and then a new one inside it."""
    with _choosing:
        for earlier, inside, folder in _run_folders:
            if earlier is run and inside == root.resolve():
                return folder
        folder = root
        while not claim(folder, _LIVE_MARK):
            folder = new_run_folder(root)
        _run_folders.appendleft((run, root.resolve(), folder))
        return folder


def new_run_folder(root: Path) -> Path:
    """Make the first of `run-2`, `run-3`, … that does not exist."""
    numbers = itertools.count(2)
    while True:
        folder = root / f"run-{next(numbers)}"
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder

"""Which folder a run's files go to, so that no live session is ever written over."""

import itertools
import re
import threading
from collections import deque
from pathlib import Path

from dsp import InputError
from streamer.contracts import RunStarted

RECORDING_FILE = "recording.xdf"
METRICS_FILE = "metrics.jsonl"
BEATS_FILE = "beats.csv"
EVENTS_FILE = "events.csv"
FWAVE_FILE = "fwave.csv"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
_LIVE_MARK = ".live"
_MAX_NAME_BYTES = 200

# Sinks run at their own pace, so the first to reach a run chooses its folder for all of them.
_claims: deque[tuple[RunStarted, Path, Path]] = deque(maxlen=4096)
_claiming = threading.Lock()


def prepare(folder: Path) -> None:
    """Make the folder, or refuse it before anything runs."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from error


def unwritable(folder: Path, error: OSError) -> InputError:
    """The refusal of a folder."""
    return InputError(f"cannot write results to {folder}: {error.strerror}; choose another folder")


def safe_name(bed: str) -> str:
    """A folder's name for a bed whose name came from outside."""
    name = re.sub(r"[^\w.-]|^\.|\.$", "_", bed)
    return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")


def holds_live_session(folder: Path) -> bool:
    """Whether a monitor has written here, or is writing."""
    return any((folder / name).exists() for name in (_LIVE_MARK, RECORDING_FILE))


def claim(root: Path, run: RunStarted) -> Path:
    """The folder of a live run: `root` while that is unused, and then a new one inside it."""
    with _claiming:
        for claimant, inside, folder in _claims:
            if claimant is run and inside == root.resolve():
                return folder
        folder = root
        while not _take(folder):
            folder = new_run_folder(root)
        _claims.appendleft((run, root.resolve(), folder))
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


def is_used(folder: Path) -> bool:
    """Whether a live run that asked for this folder would go to one inside it."""
    names = (RECORDING_FILE, METRICS_FILE, SUMMARY_FILE, _LIVE_MARK)
    return any((folder / name).exists() for name in names)


def _take(folder: Path) -> bool:
    if is_used(folder):
        return False
    try:
        (folder / _LIVE_MARK).touch(exist_ok=False)  # atomic, should two monitors start at once
    except FileExistsError:
        return False
    return True

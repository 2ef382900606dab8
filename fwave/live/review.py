"""`fwave review`: the folders under review, and the server of their page."""

import asyncio
import hashlib
import logging
import os
import sys
import threading
import webbrowser
from pathlib import Path

from dsp import InputError
from fwave.batch.corrected import original
from fwave.batch.provenance import name_recording
from fwave.live.reviewed_folder import ReviewedFolder
from fwave.live.web import announce
from fwave.runtime import DONE, run
from sinks.files.folders import SUMMARY_FILE
from sinks.files.summary import Summary
from sinks.formatting import printable
from sinks.review.page_data import Data
from sinks.review.server import review_application
from sinks.web.access import Access
from sinks.web.site import listening
from streamer.device import DeviceOptions

log = logging.getLogger(__name__)

_FOLDERS_KEPT_OPEN = 2


class ReviewedFolders:
    """Every result folder in or under one. Ids come from their paths, and so outlast a restart."""

    def __init__(self, root: Path) -> None:
        found = sorted(file.parent for file in root.rglob(SUMMARY_FILE))
        paths = [path for path in found if original(path) == path]
        if not paths:
            raise InputError(
                f"{root} is no result folder and holds none; "
                "make one with `fwave analyze RECORDING --out DIR`"
            )
        common = Path(os.path.commonpath([path.resolve().parent for path in paths]))
        self.by_id = {
            hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]: ReviewedFolder(
                path, printable(path.resolve().relative_to(common).as_posix())
            )
            for path in paths
        }
        self._open: list[ReviewedFolder] = []
        self._lock = threading.Lock()

    def __getitem__(self, folder_id: str) -> ReviewedFolder:
        """Those that were not asked for lately give up their memory."""
        folder = self.by_id[self._known(folder_id)]
        with self._lock:
            recent = [folder, *(each for each in self._open if each is not folder)]
            self._open = recent[:_FOLDERS_KEPT_OPEN]
        for each in recent[_FOLDERS_KEPT_OPEN:]:
            each.release()
        return folder

    def state(self, folder_id: str, *, with_results: bool) -> Data:
        """That of the folder, and who has been reviewed. A damaged one says only why."""
        folder = self.by_id[folder_id := self._known(folder_id)]
        listed = [
            {"id": key, "name": each.name, "reviewed": each.is_reviewed()}
            for key, each in self.by_id.items()
        ]
        try:
            own = folder.state(with_results=with_results)
        except InputError as error:
            own = {"name": folder.name, "is_unreadable": True, "problem": printable(str(error))}
        return own | {"id": folder_id, "folders": listed}

    def _known(self, folder_id: str) -> str:
        if folder_id and folder_id not in self.by_id:
            raise InputError("this page is of another folder; open the address that was printed")
        return folder_id or next(iter(self.by_id))


def review(root: Path, address: str, recording: Path | None, device: DeviceOptions) -> int:
    """Serve the page until Ctrl-C."""
    access, root = Access(address, is_ward=False), original(root)
    folders = ReviewedFolders(root)
    first, *others = folders.by_id.values()
    if recording:
        if others and first.path != root:
            raise InputError(f"--recording is for one result folder, such as {first.path}")
        name_recording(first.path, recording, device)
    if not others:
        Summary.read(first.path)  # so that what is no result is refused at once
    if first.why_no_recording:
        log.warning("%s", first.why_no_recording)

    async def serve(stop: asyncio.Event) -> None:
        async with listening(review_application(access, folders), access):
            link = access.links(None)[0]._replace(title="The reviewer")
            announce([link])
            log.info("corrections are saved as they are made; end with Ctrl-C")
            if has_viewer():  # some browsers keep their caller waiting
                threading.Thread(target=webbrowser.open, args=(link.url,), daemon=True).start()
            await stop.wait()

    try:
        run(serve)
    finally:
        for folder in folders.by_id.values():
            folder.close()
    return DONE


def has_viewer() -> bool:
    """Whether a person sits at this machine's own screen."""
    has_screen = sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    return has_screen and sys.stderr.isatty() and "SSH_CONNECTION" not in os.environ

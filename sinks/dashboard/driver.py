"""Draw on standard output, which is the stream that is known to be a terminal."""

import sys

from textual.driver import Driver

DRIVER: type[Driver] | None = None  # Textual's own choice, which on Windows does so already

if sys.platform != "win32":
    from textual.drivers.linux_driver import LinuxDriver

    class _OnStandardOutput(LinuxDriver):
        def start_application_mode(self) -> None:
            self._file = sys.__stdout__  # Textual takes standard error, and has no option for it
            super().start_application_mode()  # type: ignore[no-untyped-call]

    DRIVER = _OnStandardOutput

"""Draw on standard output, which is the stream that is known to be a terminal."""

import sys
from typing import Any

from textual.driver import Driver

DRIVER: type[Driver] | None = None  # Textual's own choice, which on Windows does so already

if sys.platform != "win32":
    from textual.drivers.linux_driver import LinuxDriver

    class _OnStandardOutput(LinuxDriver):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            # Textual has no option for it, and keeps whatever is standard error at this moment.
            stderr, vars(sys)["__stderr__"] = sys.__stderr__, sys.__stdout__
            try:
                super().__init__(*args, **kwargs)
            finally:
                vars(sys)["__stderr__"] = stderr

    DRIVER = _OnStandardOutput

"""Return freed memory to the system."""

import ctypes
import sys


def give_back() -> None:
    """For when a bed has gone. glibc would otherwise keep the pages of its arrays."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

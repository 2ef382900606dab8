"""Load pylsl on first use, and find streams with it."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from dsp import InputError

RESOLVE_S = 1.0
REPLAY_KEY = "fwave_replay"  # in the description of a stream that is not a patient's now
BUFFER_S = 1200  # of signal, which a fast replay gets through in about a second


@cache
def load_pylsl() -> Any:
    """The pylsl module, under the user's configuration, with its log kept off the terminal."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            "LSL needs the liblsl library, which did not load; "
            "install it from github.com/sccn/liblsl and set PYLSL_LIB to its path"
        ) from error
    # Setting content replaces the user's file, so that file has to be part of it.
    config = _user_config()
    if not re.search(r"^\s*\[log]", config, re.MULTILINE):
        pylsl.set_config_content(f"{config}\n[log]\nlevel = -3\n")
    return pylsl


def _user_config() -> str:
    """The first file that exists, in liblsl's own order."""
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    for place in (os.environ.get("LSLAPICFG", ""), *places):
        try:
            return Path(place).expanduser().read_text("utf-8", errors="replace")
        except (OSError, RuntimeError):
            continue
    return ""


def streams_in_reach(wait_s: float = RESOLVE_S) -> list[Any]:
    """The pylsl.StreamInfo of every stream that answers, by name. Blocks for `wait_s`."""
    return sorted(load_pylsl().resolve_streams(wait_s), key=lambda stream: stream.name())


def local_time(inlet: Any, stamp: float) -> float | None:
    """A sender's timestamp on this machine's LSL clock. None until the offset has been measured."""
    try:
        return float(stamp + inlet.time_correction(0.0))
    except (load_pylsl().util.TimeoutError, load_pylsl().util.LostError):
        return None

"""fwave's version: the release's number and a hash of the code, as in 0.3.0+1a2b3c4d5e6f.

The hash is taken from the installed files, so it needs no git and follows an editable install.
"""

import hashlib
from pathlib import Path

RELEASE = "0.3.0"  # pyproject.toml takes the number from this line

# Readers, timing and options shape results as `dsp` does, so no package is left out.
_PACKAGES = ("dsp", "fwave", "replay_tools", "sinks", "streamer")
_SUFFIXES = (".py", ".toml")  # the built-in protocols are TOML


def code_hash(root: Path) -> str:
    """A hash of the packages under `root`, whatever their place and their line endings."""
    found = (path for package in _PACKAGES for path in (root / package).rglob("*"))
    names = (path.relative_to(root).as_posix() for path in found if path.suffix in _SUFFIXES)
    digest = hashlib.sha256()
    for name in sorted(names):
        if "/." not in name:  # editors leave hidden copies and locks beside the code
            content = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(b"%b\0%b\0" % (name.encode(errors="replace"), content))
    return digest.hexdigest()[:12]


# Taken on import, since a long-lived worker keeps its code when the files change under it.
SOFTWARE_VERSION = f"{RELEASE}+{code_hash(Path(__file__).parents[1])}"

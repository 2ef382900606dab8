"""What a path such as pre/p01, p01_week2 or sub-01/ses-2 says of the visit and the person."""

import re
from pathlib import PurePath

_EARLY = "pre|before|baseline"
_VISIT = re.compile(
    rf"(?<![^\W_])(?:{_EARLY}|post|after|follow[-_ ]?up\d*|ses-[^\W_]+"
    r"|(?:visit|day|week|month)[-_ ]?\d+)(?![^\W_])",
    re.IGNORECASE,
)


def visit_in(path: PurePath) -> str | None:
    """The words in it that usually name a visit."""
    return "-".join(dict.fromkeys(_VISIT.findall(path.as_posix()))) or None


def without_visit(path: PurePath) -> tuple[str, ...]:
    """What is left of its parts."""
    parts = (re.sub(r"([-_ ])[-_ ]+", r"\1", _VISIT.sub("", part)) for part in path.parts)
    return tuple(filter(None, (part.strip("-_ ") for part in parts)))


def visit_order(path: PurePath) -> tuple[bool, list[str]]:
    """A key that sorts pre before post, and week2 before week10."""
    visit = (visit_in(path) or "").casefold()
    return not re.match(_EARLY, visit), [part.zfill(9) for part in re.findall(r"\d+|\D+", visit)]

"""Whether one name may be a slip of the hand for another."""

import re

_PARTS = re.compile(r"[^\W\d_]+|\d+|[^\w\s]")
_LETTER_LABEL = re.compile(r"(?<=[a-z])(?=[A-Z]+\b)")  # as in drugA
_SHORTEST_WORD = 4  # shorter ones, such as A, II or low, differ by a letter on purpose


def is_slip(one: str, other: str) -> bool:
    """One letter of one word is missing, wrong or swapped. Numbers and signs are always meant."""
    first, second = (_PARTS.findall(_LETTER_LABEL.sub(" ", it).casefold()) for it in (one, other))
    if len(first) != len(second):
        return False
    differing = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < _SHORTEST_WORD or not (short + long).isalpha():
        return False
    same = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    a, b = short[same:], long[same:]
    return a in (b[1:], b[1::-1] + b[2:]) or (len(a) == len(b) and a[1:] == b[1:])

"""Block letters that can be read from across a bed."""

from functools import lru_cache

_GLYPHS = {
    "0": "### #.# #.# #.# ###",
    "1": ".#. ##. .#. .#. ###",
    "2": "### ..# ### #.. ###",
    "3": "### ..# ### ..# ###",
    "4": "#.# #.# ### ..# ..#",
    "5": "### #.. ### ..# ###",
    "6": "### #.. ### #.# ###",
    "7": "### ..# ..# ..# ..#",
    "8": "### #.# ### #.# ###",
    "9": "### #.# ### ..# ###",
    ".": ". . . . #",
    ":": ". # . # .",
    "I": "### .#. .#. .#. ###",
    "N": "#...# ##..# #.#.# #..## #...#",
    "O": ".##. #..# #..# #..# .##.",
    "U": "#..# #..# #..# #..# .##.",
    "T": "##### ..#.. ..#.. ..#.. ..#..",
}
_CELLS = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}


@lru_cache(maxsize=64)
def large(text: str, scale: int) -> tuple[str, ...]:
    """The text in rows of equal width, 2.5 × `scale` rows high, rounded up."""
    lines = [".".join(parts) for parts in zip(*(_GLYPHS[c].split() for c in text), strict=True)]
    halves = [line for line in lines for _ in range(scale)] + ["." * len(lines[0])] * (scale % 2)
    return tuple(
        "".join(_CELLS[above + below] * scale for above, below in zip(upper, lower, strict=True))
        for upper, lower in zip(halves[::2], halves[1::2], strict=True)
    )

"""Text from outside, made harmless for the place where it is shown."""


def printable(text: str) -> str:
    """With line breaks and terminal escapes blanked out."""
    return "".join(character if character.isprintable() else " " for character in text)


def no_formula(text: str) -> str:
    """Behind an apostrophe, where a spreadsheet would see a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

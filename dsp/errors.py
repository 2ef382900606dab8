"""The error for input that the user can put right."""


class InputError(ValueError):
    """Bad input or usage. The message is one line that names the cause and the remedy."""

"""The error that users are meant to read."""


class InputError(Exception):
    """Bad input. The message is one plain sentence that names the cause, fit to show as it is."""

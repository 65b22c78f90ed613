"""The error that users are meant to read."""


class InputError(Exception):
    """Bad input. The message is one plain sentence that names the cause, fit to show as it is."""


class FieldError(InputError):
    """Bad input in one field of a value, so that a form can show it there."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path
        """From the value being made to the field: `("limit",)`, or `("goals", 2, "region")`."""

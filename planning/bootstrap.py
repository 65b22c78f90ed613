"""What an installation holds before anybody has used it."""


def first_start() -> None:
    """Called at every start, after migrating and once the admin exists."""

"""The Django project, the `bao` command and the launcher behind `bao serve`."""

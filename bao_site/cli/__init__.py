"""The `bao` command: one module for each subcommand."""

"""`bao manage create_token`: an API token for a script, made with no browser."""

from argparse import ArgumentParser
from typing import Any

from django.core.management.base import BaseCommand, CommandError

from optimizer.errors import InputError
from planning.accounts import tokens
from planning.accounts.names import active_user


class Command(BaseCommand):
    help = "Make an API token with a user's rights, and print only that."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("user", metavar="USER")
        parser.add_argument("--name", default="Script", help="as the user's list of tokens has it")

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            _, secret = tokens.create(None, active_user(options["user"]), options["name"])
        except InputError as error:
            raise CommandError(error, returncode=2) from None
        self.stdout.write(secret)

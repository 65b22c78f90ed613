#!/usr/bin/env python
"""Django's commands for developers. `bao manage` also starts the embedded database for them."""

import os

from django.core.management import execute_from_command_line

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "bao_site.settings")
    execute_from_command_line()

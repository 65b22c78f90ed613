"""A search that is one module and one registration reaches the command, its report and the form."""

import json
import os
import subprocess
import sys

MODULE = """
from optimizer.search.evaluator import Trial

def search(evaluator, beam_count, constraints):
    evaluator.hold(*evaluator.evaluate([Trial(constraints.directions((40, 200)))]))
"""
PROGRAM = """
import sys
from optimizer import search
from optimizer.model.strategies import STRATEGIES, Line, Strategy

search.__path__.append(sys.argv[1])
STRATEGIES["guess"] = Strategy("Guessed", Line("#123456", "9px,9px"), "Tries once.", search_cost=1)
"""
PLAN = """
from bao_site.cli.main import main
main(["plan", "phantom", "--strategy", "guess", "--beams", "2", "--no-tune", "--workers", "1",
      "--beamlet-mm", "20", "--json"])
"""
PAGES = """
import django
django.setup()
from planning.templatetags.bao import line_key, strategy_title
from planning.views.forms import SettingsForm
print(dict(SettingsForm.base_fields["strategies"].choices)["guess"])
print(line_key("guess"), strategy_title("guess"))
"""


def run(program, folder):
    (folder / "guess.py").write_text(MODULE)
    site = {"DJANGO_SETTINGS_MODULE": "tests.support.settings"}
    command = [sys.executable, "-c", PROGRAM + program, folder]
    return subprocess.check_output(command, text=True, env=os.environ | site)


def test_the_command_plans_with_it(tmp_path):
    [plan] = json.loads(run(PLAN, tmp_path))["plans"]
    assert (plan["strategy"], plan["gantry_deg"]) == ("guess", [40, 200])


def test_the_pages_offer_and_draw_it(tmp_path):
    box, key = run(PAGES, tmp_path).splitlines()
    assert box == "<span>Guessed<small>Tries once.</small></span>"
    assert "#123456" in key
    assert key.endswith("Guessed")

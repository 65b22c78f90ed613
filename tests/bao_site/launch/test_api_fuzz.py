"""schemathesis against the API of a site that this test starts.

FUZZ_EXAMPLES=100 goes deeper: it adds each field's edge cases, and takes a new seed each time.
"""

import os
import re
import subprocess

from bao_site.launch.children import wait_until
from tests.bao_site.guest import Guest
from tests.bao_site.served import BAO, PATIENCE_S, Served, WorkerHost, run_bao

EXAMPLES = os.environ.get("FUZZ_EXAMPLES")
DEPTH = (
    ["--phases=examples,coverage,fuzzing", f"--max-examples={EXAMPLES}", "--continue-on-failure"]
    if EXAMPLES
    else ["--phases=fuzzing", "--max-examples=4", "--seed=1"]
)

# Left to chance, nearly every request would end at a 404, or take away what the others need.
CONFIG = """
[parameters]
"path.patient_id" = 1
"path.run_id" = 2
"path.plan_id" = 1
"path.team_id" = 1
"path.protocol_id" = 1
"path.user_id" = 2
"path.token_id" = 2

[[operations]]
include-operation-id = "delete_patient"
parameters = { "path.patient_id" = 2 }
"""
PEOPLE = """
from django.core.management import call_command
Team.objects.get().memberships.create(user=User.objects.create_user("ann"), roles=["viewer"])
call_command("create_token", "admin")
"""


def _plan_the_phantom(site, script):
    settings = {"strategies": ["equispaced", "manual"], "manual_deg": [40, 300], "beamlet_mm": 20}
    settings |= {"beam_count": 2, "tune_weights": False}
    with WorkerHost(site.data, "--queue", "short"):
        assert wait_until(lambda: script.get("/api/runs/1").ok, PATIENCE_S)
        started = script.post("/api/runs", json={"patient_id": 1, "settings": settings})
        assert started.ok, started.text
        assert wait_until(lambda: script.get("/api/plans/2").ok, PATIENCE_S)


def test_no_request_brings_a_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    with Served(tmp_path / "data", options=["--no-workers"]) as site, Guest(site.url) as script:
        token = run_bao(site.data, "manage", "shell", "-v0", "-c", PEOPLE).stdout.strip()
        script.headers["Authorization"] = f"Bearer {token}"
        _plan_the_phantom(site, script)
        result = subprocess.run(
            [
                *(BAO.with_name("schemathesis"), "run", f"{site.url}/api/openapi.json", *DEPTH),
                *(f"--header=Authorization: Bearer {token}", "--checks=not_a_server_error"),
                *("--suppress-health-check=all", "--no-shrink", "--request-timeout=120"),
            ],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "*"},
            capture_output=True,
            text=True,
            check=False,
        )
        assert result.returncode == 0, result.stdout + result.stderr + site.output
        assert re.search(r"Selected: (\d+)/\1\s+Tested: \1\b", result.stdout), result.stdout
        assert script.get("/api/plans/1").ok  # so the requests were let in to the end
        print(result.stdout)

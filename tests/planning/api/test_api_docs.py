"""What docs/api.md promises."""

import os
import re
import subprocess
import sys
from pathlib import Path

from planning.accounts import tokens
from planning.models import Run

PAGE = Path(__file__).resolve().parents[3] / "docs" / "api.md"


def test_the_worked_example_runs_as_it_is_printed(
    worker, live_server, shipped, admin_user, dataset
):
    (script,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    _, secret = tokens.create(None, admin_user, "Example")
    result = subprocess.run(
        [sys.executable, "-c", script, live_server.url, dataset],
        env=os.environ | {"TOKEN": secret, "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=300,  # the first plan of a fresh clone compiles the kernels
        check=False,
    )
    assert result.returncode == 0, result.stderr
    lines = result.stdout.splitlines()
    assert lines[0].startswith("equispaced [0.0, 120.0, 240.0] meets ")
    assert lines[-1] == Run.objects.get().recommendation.headline


def test_every_list_is_paged(client):
    schema = client.get("/api/openapi.json").json()
    paged = []
    for path, methods in schema["paths"].items():
        operation = methods.get("get", {})
        content = operation.get("responses", {}).get("200", {}).get("content", {})
        answer = content.get("application/json", {}).get("schema", {})
        assert answer.get("type") != "array", path
        model = schema["components"]["schemas"].get(answer.get("$ref", "").rpartition("/")[2], {})
        if "items" in model.get("properties", ()) or "list_" in operation.get("operationId", ""):
            limits = [each["schema"] for each in operation["parameters"] if each["name"] == "limit"]
            assert [limit["maximum"] for limit in limits] == [500], path
            paged.append(path)
    assert {"/api/patients", "/api/teams/{team_id}/audit"} < set(paged)

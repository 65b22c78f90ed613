"""How fast a comparison opens and a slice steps in Chromium, and whether the lists stay cheap.

    python -m benchmarks.pages [--patients pt_9]

It works on a throw-away database, with the tests' helpers.
"""

# ruff: noqa: E402
# Models can be imported only once Django is set up.

import os
import statistics
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import django

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.support.settings"
django.setup()

import waitress
from django.conf import settings
from django.contrib.auth.models import User
from django.core.management import call_command
from django.db import connections
from django.test import Client
from playwright.sync_api import Page, sync_playwright

from bao_site.launch.postgres import running_postgres
from bao_site.wsgi import application
from benchmarks import harness
from planning.intake.first_start import store_shipped
from planning.models import Run, Team
from tests.planning.compared import plan_now
from tests.planning.crowd import multiply, query_count
from tests.planning.rows import import_now
from tests.support.needs import find_chromium

LOADS, STEPS = 5, 30
PATIENTS, PLANS = 1000, 10_000

# From the key to the end of the frame that shows the new slice in all six panes.
STEP_MS = """async (steps) => {
  const canvas = document.querySelector(".stage.of canvas"), times = [];
  for (let n = 0; n < steps; n++) {
    const began = performance.now();
    const key = n % 20 < 10 ? "ArrowUp" : "ArrowDown";
    canvas.dispatchEvent(new KeyboardEvent("keydown", { key }));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    times.push(performance.now() - began);
  }
  return times;
}"""


def install() -> User:
    call_command("migrate", verbosity=0)
    store_shipped()
    admin = User.objects.create_superuser("admin")
    Team.objects.create(name="Benchmark").memberships.create(user=admin, roles=["admin"])
    return admin


def planned_run(file: Path, admin: User) -> Run:
    """Five beams of 5 mm beamlets. The page's cost does not depend on how angles were found."""
    patient = import_now(file.read_bytes(), admin).patient
    return plan_now(patient, angles=(20, 100, 160, 220, 300), beamlet_mm=5)[0].run


def time_pages(runs: list[tuple[str, int]], client: Client) -> None:
    server = waitress.create_server(application, host="127.0.0.1", port=0, threads=8)
    threading.Thread(target=server.run, daemon=True).start()
    site = f"http://127.0.0.1:{server.effective_port}"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)  # the first request imports the whole site
        cookies = client.cookies.items()
        page.context.add_cookies([{"name": n, "value": c.value, "url": site} for n, c in cookies])
        rows = [(name, *time_page(page, f"{site}/runs/{pk}/comparison/")) for name, pk in runs]
        browser.close()
    headers = ["Patient", "Verdict shown", "Slices shown", "Slice step", "Slowest step"]
    harness.show(
        "Medians in ms; the guides are 1000 for the page and 100 for a step", headers, rows
    )


def time_page(page: Page, url: str) -> list[str]:
    verdict_ms, slices_ms = [], []
    for _ in range(LOADS):
        page.goto("about:blank")
        page.goto(url, wait_until="commit")
        loaded = "document.querySelector('#dose[aria-busy=false]') && performance.now()"
        slices_ms.append(page.wait_for_function(f"() => {loaded}").json_value())
        painted = "performance.getEntriesByName('first-contentful-paint')[0]?.startTime"
        verdict_ms.append(page.wait_for_function(f"() => {painted}").json_value())
    page.get_by_label("Isodose lines").check()
    steps_ms = page.evaluate(STEP_MS, STEPS)
    medians_ms = map(statistics.median, (verdict_ms, slices_ms, steps_ms))
    return [f"{ms:.0f}" for ms in (*medians_ms, max(steps_ms))]


def count_queries(client: Client, paths: list[str]) -> Iterator[tuple[int, str]]:
    for path in paths:
        client.get(path)
        began = time.perf_counter()
        count = query_count(client, path)
        yield count, f"{1000 * (time.perf_counter() - began):.0f}"


def time_lists(run: Run, client: Client) -> None:
    paths = ["/", "/?page=20", "/?q=p", run.patient.get_absolute_url()]
    paths += [f"/runs/{run.pk}/comparison/", "/api/patients", "/api/runs"]
    few = list(count_queries(client, paths))
    multiply(run, patient_count=PATIENTS, plan_count=PLANS)
    rows = [(p, *a, *b) for p, a, b in zip(paths, few, count_queries(client, paths), strict=True)]
    title = f"Before and after adding {PATIENTS:,} patients and {PLANS:,} plans"
    harness.show(title, ["Address", "Queries", "ms", "Queries after", "ms after"], rows)


def main() -> None:
    arguments = harness.parser(__doc__, ["pt_9"]).parse_args()
    harness.show_machine()
    with running_postgres(settings.BAO_DATA_DIR):
        admin = install()
        runs = {
            name: planned_run(harness.patient_file(arguments.data, name), admin)
            for name in arguments.patients
        }
        client = Client(headers={"host": "localhost"})
        client.force_login(admin)
        time_pages([(name, run.pk) for name, run in runs.items()], client)
        time_lists(runs[arguments.patients[0]], client)
        connections.close_all()


if __name__ == "__main__":
    main()

"""axe-core, and a phone's width, on every page that the table of access rules knows."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.planning.access_rules import RULES
from tests.planning.clinic import Clinic
from tests.planning.people import log_in
from tests.support.overflow import phone_overflows

# Each page is seen by the first of these who may, as they are offered the most.
_VISITORS = ("anonymous", "admin", "site admin")
_MORE = [
    ("clinician", "/waiting/"),
    ("clinician", "/runs/{run_id}/comparison/"),
    ("link holder", "/patients/{patient_id}/compare/"),
    ("site admin", "/teams/"),
    ("site admin", "/machines/"),
]
# Sifted in the browser, as axe's whole result is slow to hand over.
_FIND = """async () => (await axe.run({ resultTypes: ["violations"] })).violations
  .filter(({ impact }) => ["serious", "critical"].includes(impact))
  .map(({ help, nodes }) => `${help}: ${nodes.map(({ target }) => target).join("; ")}`)"""


def _pages():
    for (method, path), (rule, _) in RULES.items():
        is_part = path.endswith(("/progress/", "/check/", "/session/")) or "/compare/" in path
        if method == "GET" and path.endswith("/") and not is_part and not path.startswith("/api/"):
            yield next(who for who in _VISITORS if who in rule.allowed), path


def test_no_page_has_a_serious_finding(page, live_server, run):
    clinic, axe, findings = Clinic(run), Axe(), []
    page.set_viewport_size({"width": 1366, "height": 768})
    for who, path in dict.fromkeys([*(p for p in _pages() if "comparison" not in p[1]), *_MORE]):
        log_in(page, live_server, clinic.visitors[who])
        assert page.goto(clinic.url(path, who)).ok, path
        for figure in page.locator("#dvh, .viewer .stage.of, anatomy-viewer").all():
            expect(figure.locator("svg, canvas").first).to_be_attached()
        page.locator("main details").evaluate_all("all => all.forEach((each) => each.open = true)")
        page.evaluate(axe.axe_script)
        found = [*page.evaluate(_FIND), *phone_overflows(page)]
        findings += [f"{path} as {who}: {finding}" for finding in found]
    assert not findings, "\n".join(findings)

    for style, fault in {"overflow: hidden": "is cut off", "": "sticks out"}.items():
        wide = f'<div style="{style}"><p style="width: 500px">Wide</p></div>'
        page.locator("main").evaluate("(main, html) => (main.innerHTML = html)", wide)
        assert fault in phone_overflows(page)[0]

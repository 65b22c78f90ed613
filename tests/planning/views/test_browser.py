"""The pages in Chromium. `page` fails a test on any console error or outside request."""

import re

from playwright.sync_api import expect

from optimizer.model.plan import SearchStop
from optimizer.model.progress import HypercubesPolled
from planning.jobs import lifecycle
from planning.models import Patient, Run, Status
from tests.planning.datasets import BAD_DATASETS, patient_zip
from tests.planning.rows import stored_files
from tests.support.browser import SLOW_MS


def _upload(page, data):
    file = {"name": "small.zip", "mimeType": "application/zip", "buffer": data}
    page.get_by_label("Dataset").set_input_files(file)
    page.get_by_role("button", name="Upload", exact=True).click()


def _start(page, searches, beams):
    page.get_by_role("link", name="as in the paper").click()
    page.get_by_label(re.compile("^Exchange")).uncheck()
    for search in searches:
        page.get_by_label(re.compile(f"^{search}")).check()
    page.get_by_label("Beams", exact=True).fill(str(beams))
    page.get_by_text("More settings").click()
    page.get_by_label("Beamlet size").fill("10")
    page.get_by_role("button", name="Start comparison").click()


def _visible_curves(page):
    return page.eval_on_selector("#dvh", "e => e.data.filter(c => c.name).map(c => c.name)")


def _is_as_wide_as_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_whole_journey(site, worker):
    site.context.clear_cookies()
    site.goto("/")
    site.get_by_label("Username").fill("admin")
    site.get_by_label("Password").fill("password")
    site.get_by_role("button", name="Log in").click()
    expect(site.get_by_text("No patients yet")).to_be_visible()
    make, cause = BAD_DATASETS["empty target"]
    _upload(site, make())
    expect(site.get_by_role("alert")).to_contain_text(cause)
    worker.join()
    assert (Patient.objects.count(), stored_files()) == (0, [])
    site.get_by_role("button", name="Dismiss").click()

    _upload(site, patient_zip())
    site.get_by_role("link", name="small").click()
    expect(site.get_by_role("row", name="PTV70")).to_contain_text("92.2 cc")
    _start(site, ["Iterative", "Multistart", "Exchange"], beams=3)

    expect(site.get_by_role("button", name="Cancel")).to_be_visible()
    site.evaluate("window.wasNotReloaded = true")
    expect(site.get_by_role("link", name="Open the comparison")).to_be_visible(timeout=SLOW_MS)
    assert site.evaluate("window.wasNotReloaded")
    expect(site.locator(".hypercubes button")).to_have_count(20)
    expect(site.locator("#multistart .legend")).to_contain_text("Active (0)")
    expect(site.locator("[data-strategy=iterative]")).to_contain_text("1,077")  # 360 + 359 + 358
    expect(site.locator("#iterative .legend")).to_contain_text("Upper bound")
    expect(site.locator("#best-so-far .legend")).to_contain_text("Exchange")
    expect(site.locator("[data-strategy=exchange] .beam")).to_have_count(3)
    assert _is_as_wide_as_the_window(site)
    watched = site.locator("main").inner_text()
    site.reload()
    expect(site.locator("main")).to_have_text(watched, use_inner_text=True)

    site.get_by_role("link", name="Open the comparison").click()
    expect(site.locator("#verdict")).to_contain_text(Run.objects.get().verdict.headline)
    expect(site.locator(".paper-table")).to_have_count(3)
    dvh = site.locator("#histograms")
    dvh.scroll_into_view_if_needed()
    site.wait_for_selector("#dvh .trace", state="attached")
    assert len(_visible_curves(site)) == 4 * 4
    assert not site.eval_on_selector("#dvh", "e => e._context.showSendToCloud")
    assert _is_as_wide_as_the_window(site)
    dvh.get_by_role("button", name="None").click()
    dvh.get_by_label("SpinalCord").check()
    dvh.get_by_label("Searched plan A").uncheck()
    titles = ["Equispaced", "Searched plan B", "Searched plan C"]
    assert _visible_curves(site) == [f"SpinalCord, {title}" for title in titles]


def test_cancel_keeps_the_best_plan_so_far(site, patient, worker):
    site.goto(patient.get_absolute_url())
    _start(site, ["Multistart"], beams=7)
    expect(site.locator(".hypercubes button")).to_have_count(120, timeout=SLOW_MS)
    site.get_by_role("button", name="Cancel").click()
    site.get_by_role("link", name="Open the comparison").click()
    expect(site.locator("[data-strategy=multistart]")).to_contain_text("Unfinished")
    run = Run.objects.get()
    assert (run.status, run.outlines[-1].search_stop) == (Status.CANCELLED, SearchStop.CANCELLED)
    assert (
        site.request.get(f"/api/runs/{run.pk}").json()["plans"][-1]["robust_decrease_pct"] is None
    )


def test_news_leaves_the_readers_zoom_and_selection_alone(site, tape, patient):
    polls = [
        place
        for place, call in enumerate(tape.calls)
        if isinstance(getattr(call[1], "detail", None), HypercubesPolled)
    ]
    run = tape.begin(patient, None)
    tape.play(run, slice(polls[2]))
    site.goto(run.get_absolute_url())
    site.locator(".hypercubes button").nth(3).click()
    site.locator("#iterative .segments button").first.click()
    area = site.locator("#multistart .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    site.mouse.move(box["x"] + 40, box["y"] + 40)
    site.mouse.down()
    site.mouse.move(box["x"] + 240, box["y"] + 160, steps=4)
    site.mouse.up()
    site.wait_for_selector("#multistart .zoombox", state="detached")
    axis = "e => [e._fullLayout.xaxis.autorange, ...e._fullLayout.xaxis.range]"
    zoom = site.eval_on_selector("#multistart .figure", axis)
    assert zoom[0] is False

    tape.play_to_the_end(run, slice(polls[2], None))
    expect(site.locator("#multistart .legend")).to_contain_text("Active (0)")
    assert site.eval_on_selector("#multistart .figure", axis) == zoom
    for _ in ("live", "reloaded"):
        expect(site.locator("#multistart")).to_contain_text("Hypercube 4 of 10")
        expect(site.locator("#iterative")).to_contain_text("Beam 1 of 2")
        site.reload()


def test_the_page_starts_afresh_with_the_run_and_leaves_with_the_session(site, tape, patient):
    run = tape.begin(patient, None)
    last_plan = max(place for place, call in enumerate(tape.calls) if call[0] == "on_plan")
    tape.play(run, slice(last_plan))
    site.goto(run.get_absolute_url())
    expect(site.locator(".hypercubes")).to_be_visible()
    with lifecycle.guarded(run) as row:
        lifecycle.interrupt(row)
    lifecycle.attempt(Run, run.pk, lambda _: None)
    expect(site.get_by_text("has resumed from its last checkpoint")).to_be_visible()
    expect(site.locator(".hypercubes")).to_be_hidden()
    site.context.clear_cookies()
    expect(site).to_have_url(re.compile("/login/"))


def test_the_reader_picks_a_sweeps_beam_count(site, sweep_tape, patient):
    run = sweep_tape.finish(patient, None)
    beams = site.locator("[data-strategy=exchange] .beam")
    site.goto(run.get_absolute_url())
    expect(beams).to_have_count(5)
    site.get_by_role("button", name="7", exact=True).click()
    expect(beams).to_have_count(7)
    site.get_by_role("link", name="Open the comparison").click()
    site.locator("#beam-counts").scroll_into_view_if_needed()
    expect(site.locator("#beam-counts .scatterlayer .trace")).to_have_count(3)
    expect(beams).to_have_count(7)
    site.get_by_role("link", name="9", exact=True).click()
    expect(beams).to_have_count(9)


def test_the_api_docs_work_under_the_content_security_policy(site, run):
    site.goto("/api/docs")
    site.get_by_text("Cancel Run").click()
    site.get_by_role("button", name="Try it out").click()
    site.get_by_placeholder("run_id").fill(str(run.pk))
    site.get_by_role("button", name="Execute").click()
    expect(site.locator(".live-responses-table")).to_contain_text('"finished"')

"""The comparison in Chromium. `page` fails a test on any console error or outside request."""

import re

import pytest
from playwright.sync_api import expect

from tests.planning.compared import add_sloped_dose, compare_url, plan_now, sloped_gy
from tests.planning.datasets import patient_files, patient_zip
from tests.planning.rows import import_now

# Where on a canvas, in shares of its sides, the pixels of nearly this colour lie; and their extent.
FIND = """async (canvas, wanted) => {
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const { width, height } = canvas, xs = [], ys = [];
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  for (let n = 0; n < width * height; n++) {
    if (!wanted.every((c, channel) => Math.abs(data[4 * n + channel] - c) < 12)) continue;
    xs.push(n % width);
    ys.push(Math.floor(n / width));
  }
  const [[left, right], [top, bottom]] = [xs, ys].map((at) => [Math.min(...at), Math.max(...at)]);
  return { x: (left + right) / 2 / width, y: (top + bottom) / 2 / height,
           aspect: (right - left) / (bottom - top) };
}"""
# The structures' colours, as they are lifted for the CT.
LEFT_PAROTID, RIGHT_PAROTID, CORD = (85, 133, 239), (100, 198, 231), (80, 179, 122)


def _pane(site, plane):
    return site.locator(f".stage.of [data-plane={plane}]")


def _find(site, plane, colour):
    return _pane(site, plane).locator("canvas").evaluate(FIND, colour)


def _letters(site, plane):
    """From left to right, and from top to bottom."""
    spans = [
        (s.bounding_box(), s.inner_text()) for s in _pane(site, plane).locator(".letter").all()
    ]
    by_x, by_y = ([t for _, t in sorted(spans, key=lambda s: s[0][side])] for side in "xy")
    return by_x[0] + by_x[-1] + by_y[0] + by_y[-1]


def test_the_slices(site, patient):
    plan, dose = plan_now(patient, angles=(90,))[1], add_sloped_dose(patient)
    site.goto(compare_url(patient, plan, dose) + "&at=4_-12_12&wash=off&window=nonsense&zoom=x")
    expect(site.locator("#dose")).to_have_attribute("aria-busy", "false")
    readout, dose_output = site.locator("#readout"), site.locator(".stage.against output")
    expect(readout).to_contain_text("x 4.0, y −12.0, z 12.0 mm · 0 HU")
    expect(dose_output).to_have_text(f"{sloped_gy(4, -12, 12):.1f} Gy")

    letters = [_letters(site, plane) for plane in ("axial", "sagittal", "coronal")]
    assert letters == ["RLAP", "APSI", "RLSI"]
    left, right, cord = (_find(site, "axial", c) for c in (LEFT_PAROTID, RIGHT_PAROTID, CORD))
    assert right["x"] < 0.5 < left["x"]
    assert cord["y"] > left["y"]
    assert right["aspect"] == pytest.approx(24 / 32, abs=0.05)
    assert _find(site, "axial", (255, 233, 168))["x"] > left["x"]  # gantry 90° is on the left
    left, cord = (_find(site, "sagittal", colour) for colour in (LEFT_PAROTID, CORD))
    assert (left["x"] < cord["x"], left["y"] < cord["y"]) == (True, True)

    site.evaluate("document.addEventListener('bao:point', (e) => (window.at = e.detail.point_mm))")
    canvas = _pane(site, "axial").locator("canvas")
    box = canvas.bounding_box()
    canvas.click(position={"x": right["x"] * box["width"], "y": right["y"] * box["height"] - 4})
    expect(readout).to_contain_text("RightParotid")
    expect(dose_output).to_have_text("unknown")
    expect(site.get_by_text("Dose unknown", exact=True)).to_be_visible()
    site.keyboard.press("ArrowUp")
    assert site.evaluate("window.at") == [-60, -12, 20]
    site.wait_for_timeout(400)  # a wheel that has just scrolled the page goes on scrolling it
    site.mouse.wheel(0, 100)
    expect(site.locator(".stage.against .caption").first).to_contain_text("z 12.0")

    site.evaluate(
        "document.dispatchEvent(new CustomEvent('bao:goto', {detail: {point_mm: [4, 4, 4]}}))"
    )
    expect(readout).to_contain_text("x 4.0, y 4.0, z 4.0")
    site.get_by_role("button", name="Difference").click()
    site.get_by_role("button", name="Coronal").click()
    site.locator("#dose").get_by_label("PTV70", exact=True).uncheck()
    expect(site).to_have_url(re.compile("show="))
    site.reload()
    change_gy = plan.load_plan_dose().dose_gy.ravel()[_voxel(patient, 4, 4, 4)] - sloped_gy(4, 4, 4)
    expect(site.locator(".stage.of output")).to_have_text(f"{change_gy:+.1f} Gy")
    expect(site.locator(".stage.of .pane").first).to_have_attribute("data-plane", "coronal")
    expect(site.locator("#histograms").get_by_label("PTV70")).not_to_be_checked()
    expect(site.locator("#report")).to_have_attribute("href", re.compile("at=4_4_4"))

    site.locator(f".score.fail[data-key=dose-{dose.pk}][data-structure=PTV70]").first.click()
    expect(site.locator("#viewer-status")).to_contain_text("coldest point of PTV70 in Clinic dose")
    expect(site.locator(".stage.of output")).to_have_text(f"{sloped_gy(-28, -28, -4):.1f} Gy")
    expect(site.locator(".stage.of .panes")).to_be_in_viewport(ratio=1)


def _voxel(patient, *point_mm):
    grid = patient.load_case().grid
    x, y, z = (list(axis).index(mm) for axis, mm in zip(grid.axes_mm, point_mm, strict=True))
    return (z * grid.shape[1] + y) * grid.shape[2] + x


def test_from_the_chooser_to_the_histograms_and_beams(site, admin_user):
    name = "<img src=x>%{x}&lt;"
    data = patient_zip({f"{name}.csv": patient_files()["SpinalCord.csv"]})
    patient = import_now(data, admin_user, label="<i>Seven</i>").patient
    plan_now(patient, isocentre_mm=(-40, -40, 40))
    add_sloped_dose(patient, "<b>Theirs</b>")
    site.goto(patient.get_absolute_url())
    for choice in ("Equispaced, 2 beams", "Manual, 2 beams", "<b>Theirs</b>"):
        site.locator("#chooser").get_by_label(choice).check()
    site.locator("#chooser").get_by_role("button", name="Compare").click()
    expect(site.locator("h1")).to_contain_text("<i>Seven</i>")

    dvh = site.locator("#histograms")
    expect(dvh.locator(".trace").first).to_be_attached()
    dvh.get_by_role("button", name="None").click()
    dvh.get_by_label(name).check()
    for title in ("Equispaced", "Manual"):
        dvh.get_by_label(title).uncheck()
    dvh.locator(".nsewdrag").hover(position={"x": 30, "y": 8}, force=True)
    expect(dvh.locator(".hovertext")).to_contain_text(f"{name}, <b>Theirs</b>")

    # The sloped dose is symmetric in the cord, about 53.2 Gy; the cord is 56 voxels of 0.512 cc.
    dvh.get_by_text("Read out values").click()
    cells = dvh.locator("tbody td")
    expect(cells).to_have_text(["100.0 %", re.compile(r"53\.[1-4]\sGy")])
    dvh.get_by_role("button", name="Absolute").click()
    expect(cells).to_have_text(["28.7 cc", "–"])
    assert site.eval_on_selector("#dvh", "e => e.data[0].y[0]") == pytest.approx(28.672)

    # The target lies to the patient's left of the isocentre and below it.
    dvh.get_by_label("PTV70").check()
    site.locator("#beams").get_by_label("Plan").select_option(label="Equispaced")
    site.locator("#beams").scroll_into_view_if_needed()
    front = site.locator(".beam-views figure", has_text="Gantry 0°")
    expect(front.locator(".letter.right")).to_have_text("L")
    view = _middle(front.locator("svg"))
    outline = _middle(front.locator("[data-structure=PTV70]"))
    assert (outline[0] > view[0], outline[1] > view[1]) == (True, True)
    assert _middle(front.locator("g g")) == pytest.approx(outline, abs=25)
    assert site.locator("main img").count() == 0

    for width, height in ((1366, 768), (768, 1024)):
        site.set_viewport_size({"width": width, "height": height})
        site.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def _middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

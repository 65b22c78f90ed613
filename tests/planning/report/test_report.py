"""The PDF, read back by another library."""

import io

import numpy as np
from PIL import ImageColor
from pypdf import PdfReader

from optimizer.figures.style import DOSE_COLOURS
from optimizer.wording import RESEARCH_NOTICE
from planning.models import AuditEntry, Patient
from tests.planning.compared import add_sloped_dose, api_url, compare_url, plan_now


def _pages(response):
    assert response["Content-Type"] == "application/pdf"
    return PdfReader(io.BytesIO(response.content)).pages


def _text(page):
    # pypdf puts a NUL before each letter of a font that has a character map of its own.
    return " ".join(page.extract_text().replace("\0", "").split())


def test_the_report_holds_the_comparison_and_its_sign_off(patient, user, user_client):
    rows = plan_now(patient)
    rows[1].sign_offs.create(user=user, is_approved=False, reason="Too hot. " * 900 + "Sorry.")
    rows[1].review_requests.create(created_by=user, note="Why here?")
    rows[0].comments.create(user=user, text="Cold spot", point_mm=[1, 2, 3])
    pages = _pages(user_client.get(compare_url(patient, *rows, part="report/")))
    assert "Rejected: Manual, by planner" in _text(pages[0])
    assert all(RESEARCH_NOTICE in _text(page) and "small" in _text(page) for page in pages)
    text = " ".join(map(_text, pages))
    answer = user_client.get(api_url(patient, *rows)).json()
    expected = [answer["headline"], str(rows[0].run.protocol), "40°, 300°", "0°, 180°"]
    expected += [patient.case_sha256, "Beamlets 20 mm", "Dose (Gy)", "conformity index"]
    expected += [
        "homogeneity index",
        "Why here?",
        "Cold spot",
        "Sorry.",
        f"End of the report: {len(pages)} pages",
    ]
    failed = [s for row in answer["goals"] for s in row["scores"] if s["outcome"] == "fail"]
    expected += [f"{-score['margin']:.1f} Gy" for score in failed]
    assert [words for words in expected if words not in text] == []
    assert text.count("Failed:") == len(failed) > 0
    assert sum(len(page.images) for page in pages) == 1 + 2 * 3  # the scale, and three planes each
    assert AuditEntry.objects.get(action="export").detail.startswith("Report on plan")


def test_users_text_stays_text_in_any_script(patient, admin_client):
    label = '<b>**Ä**</b> {nb} Жук ệ "患者" 7 🙂'
    rows = plan_now(patient)[0], add_sloped_dose(patient, "線量 <i>" + "long " * 12)
    Patient.objects.update(label=label)
    response = admin_client.get(api_url(patient, *rows, part="/report") + "&at=0&at=1e300&at=8")
    assert response["Content-Disposition"].endswith(f'"patient-{patient.pk}-comparison.pdf"')
    text = "".join(_text(_pages(response)[0]).split())
    assert text.count('<b>**Ä**</b>{nb}Жукệ"患者"7[U+1F642]') == 2
    assert "線量<i>" + "long" * 12 in text
    assert admin_client.get(api_url(patient, *rows, part="/report") + "&at=0").status_code == 422


def test_the_slices_have_the_patients_left_on_the_right_and_the_head_up(patient, user_client):
    url = compare_url(patient, add_sloped_dose(patient), part="report/") + "&at=4_4_4"
    images = [image.image for page in _pages(user_client.get(url)) for image in page.images]
    axial, sagittal, coronal = (np.asarray(i, float) for i in images if i.width == i.height)
    colours = np.array([ImageColor.getrgb(colour) for colour in DOSE_COLOURS])
    ramp = np.column_stack([np.interp(np.arange(0, 6, 0.02), range(7), c) for c in colours.T])

    def rise(pixels, right, down):
        """Along the colour scale, from the middle; the patient is water, a grey of 102."""
        row, column = np.array(pixels.shape[:2]) // 2
        seen = 2 * pixels[[row, row + down], [column, column + right]] - 102
        middle, there = np.linalg.norm(ramp - seen[:, None], axis=2).argmin(axis=1)
        return there - middle

    assert rise(axial, 60, 0) > rise(axial, 0, 60) > 0
    assert rise(sagittal, 0, -60) > rise(sagittal, 60, 0) > 0
    assert rise(coronal, 60, 0) > rise(coronal, 0, -60) > 0

"""Upload and confirmation in Chromium."""

from playwright.sync_api import expect

from planning.intake import importing
from planning.jobs import lifecycle
from planning.models import Patient, Upload
from tests.planning.datasets import dicom_files, dicom_with_two_structure_sets, patient_files
from tests.support.browser import drop
from tests.support.openkbp import write_folder


def _work(page):
    expect(page.get_by_text("Importing")).to_be_visible()
    lifecycle.attempt(Upload, Upload.objects.get().pk, importing.execute)


def test_dropped_folders_are_imported_and_confirmed(site, worker, tmp_path):
    notes = {f"notes/{number}.txt": "text" for number in range(120)}
    write_folder(tmp_path / "cohort" / "Smith", dicom_files("Tumour", "Lt Parotid") | notes)
    write_folder(tmp_path / "pt_7", patient_files())
    site.goto("/")
    site.get_by_role("button", name="Upload", exact=True).click()
    expect(site.get_by_role("alert")).to_contain_text("Choose a file")
    drop(site, [tmp_path / "cohort", tmp_path / "pt_7"])
    expect(site.locator("#upload output")).to_contain_text(f"{15 + 120 + 6} files")
    site.get_by_role("button", name="Upload", exact=True).click()
    expect(site.get_by_role("row", name="pt_7")).to_contain_text("Recommend")
    site.get_by_role("link", name="Confirm structures").click()

    expect(site.get_by_text("No target was found")).to_be_visible()
    expect(site.get_by_label("TG-263 name of Lt Parotid")).to_have_value("Parotid_L")
    site.get_by_role("link", name="Lt Parotid").click()
    expect(site.locator("anatomy-viewer .pane").first).to_be_visible()
    site.get_by_role("link", name="Tumour").click()
    expect(site.locator("anatomy-viewer [role=status]")).to_contain_text("0 HU · Tumour")
    dose = site.get_by_label("Prescription in Gy of Tumour")
    expect(dose).to_be_hidden()
    site.get_by_label("Role of Tumour").select_option("Target")
    site.get_by_role("button", name="Confirm").click()
    expect(dose).to_be_focused()
    dose.fill("54")
    site.get_by_role("button", name="Confirm").click()
    expect(site.get_by_role("row", name="Tumour")).to_contain_text("Target, 54")
    expect(site.get_by_role("button", name="Re-optimize")).to_be_visible()


def test_a_chosen_folder_waits_for_the_choice_of_a_structure_set(site, tmp_path):
    write_folder(tmp_path / "export", dicom_with_two_structure_sets())
    site.goto("/")
    site.get_by_label("Choose a folder").set_input_files(tmp_path / "export")
    site.get_by_label("Label", exact=True).fill("Seven")
    site.get_by_role("button", name="Upload", exact=True).click()
    _work(site)
    site.get_by_label("3 structures").check()
    site.get_by_role("button", name="Import", exact=True).click()
    _work(site)
    expect(site.get_by_role("link", name="Seven")).to_be_visible()
    assert Patient.objects.get().structures.filter(name="Cord").exists()


def test_retry_of_a_failed_upload_keeps_its_label_and_asks_for_the_files(site, dataset):
    site.goto("/")
    site.get_by_label("Dataset: choose files").set_input_files(dataset)
    site.get_by_label("Label", exact=True).fill("Seven")
    site.get_by_role("button", name="Upload", exact=True).click()
    expect(site.get_by_text("Importing")).to_be_visible()
    lifecycle.attempt(Upload, Upload.objects.get().pk, lambda _: 1 / 0)
    site.get_by_role("link", name="Retry").click()
    expect(site.locator("#upload output")).to_contain_text("the same files again")
    site.get_by_label("Dataset: choose files").set_input_files(dataset)
    site.get_by_role("button", name="Upload", exact=True).click()
    _work(site)
    expect(site.get_by_role("link", name="Seven")).to_be_visible()
    expect(site.get_by_text("was not imported")).to_have_count(0)


def test_too_large_a_file_is_refused_before_it_is_sent(site, tmp_path):
    with (tmp_path / "large.zip").open("wb") as file:
        file.truncate(2**31 + 1)
    site.goto("/")
    drop(site, [tmp_path / "large.zip"])
    expect(site.get_by_role("alert")).to_contain_text("larger than the limit of 2 GiB")

from typing import ClassVar

from django import forms

from optimizer.formats.water_tank import MAX_BYTES, MAX_FILES, TOO_MUCH, SetUp
from planning.runs.commissioning import NO_FILE


class CommissioningForm(forms.Form):
    """What is said beside a water tank's files."""

    limits: ClassVar = {
        "files": MAX_FILES,
        "bytes": MAX_BYTES,
        "too_much": TOO_MUCH,
        "no_file": NO_FILE,
    }

    name = forms.CharField(
        label="Name", max_length=100, help_text="A known one gives that machine a new version."
    )
    energy = forms.CharField(
        label="Energy",
        required=False,
        max_length=30,
        help_text="Such as 6 or 10FFF, if the files hold several or state none.",
    )
    description = forms.CharField(
        label="Description", required=False, max_length=500, help_text="Who measured, and when."
    )
    ssd_mm = forms.FloatField(
        label="SSD (mm)", required=False, help_text="Of tables, and of scans that state none."
    )
    sad_mm = forms.FloatField(
        label="SAD (mm)", required=False, help_text="Empty for the files’, or else 1000."
    )
    output_depth_mm = forms.FloatField(
        label="Depth of output factors (mm)",
        required=False,
        help_text="If their table states none. Empty for 100.",
    )

    @property
    def set_up(self) -> SetUp:
        typed = self.cleaned_data
        return SetUp(typed["ssd_mm"], typed["sad_mm"], typed["energy"], typed["output_depth_mm"])

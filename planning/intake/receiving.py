"""The request that brings an upload, for the page and the API alike."""

from collections.abc import Callable
from contextlib import closing
from functools import wraps
from typing import Any, TypeVar, cast

from django import forms
from django.core.exceptions import TooManyFilesSent
from django.core.files.base import File
from django.core.files.uploadhandler import FileUploadHandler, SkipFile
from django.http import HttpRequest, HttpResponseBase

from optimizer.errors import InputError
from optimizer.formats.sources import MAX_UPLOAD_BYTES
from planning import access, audit
from planning.intake import importing
from planning.models import Right, Upload
from planning.models.upload import MAX_LABEL_LENGTH
from planning.storage import incoming

_FIELD = "file"
_MAX_BODY_BYTES = MAX_UPLOAD_BYTES + 2**25
"""With room for the header of each file."""
_View = TypeVar("_View", bound=Callable[..., HttpResponseBase])


class UploadForm(forms.Form):
    """What comes with the files."""

    label = forms.CharField(
        required=False,
        max_length=MAX_LABEL_LENGTH,
        label_suffix="",
        widget=forms.TextInput({"autocomplete": "off"}),
        help_text="A pseudonym, never the patient's name. Several patients get a number after it. "
        "Left empty, one is made up.",
    )
    team_id = forms.IntegerField(required=False, min_value=0, max_value=2**62)


class _Packer(FileUploadHandler):
    """Packs the files into one parcel, where Django's handlers keep each open under its own name.

    Django drops the folders from a file's name, so a field called `file/a/b` gives them.
    """

    def __init__(self, request: HttpRequest) -> None:
        super().__init__(request)
        self._parcel: incoming.Parcel | None = None
        self._fault: InputError | None = None

    def handle_raw_input(self, *args: Any, **_: Any) -> None:
        _data, _meta, length, *_rest = args
        if length > _MAX_BODY_BYTES:
            self._fault = InputError(incoming.TOO_LARGE)

    def new_file(self, field_name: str, file_name: str, *_: Any, **__: Any) -> None:
        field, _slash, folder = field_name.partition("/")
        if self._fault or field != _FIELD:
            raise SkipFile
        try:
            self._parcel = self._parcel or incoming.Parcel()
            self._parcel.begin(f"{folder}/{file_name}")
        except InputError as fault:
            raise self._give_up(fault) from None

    def receive_data_chunk(self, raw_data: bytes, _start: int) -> None:
        assert self._parcel
        try:
            self._parcel.write(raw_data)
        except InputError as fault:
            raise self._give_up(fault) from None

    def file_complete(self, file_size: int) -> None:
        """No file of its own comes of it."""

    def upload_interrupted(self) -> None:
        self._fault = self._fault or InputError("The upload was cut off; send it again.")

    def packed(self) -> "File[Any]":
        if self._fault:
            raise self._fault
        if not self._parcel:
            raise InputError(incoming.NO_FILE)
        return self._parcel.as_file()

    def close(self) -> None:
        if self._parcel:
            self._parcel.close()
            self._parcel = None

    def _give_up(self, fault: InputError) -> SkipFile:
        """The rest is still read, as a browser hears no answer before it has sent all."""
        self._fault = fault
        self.close()
        return SkipFile()


def packs_files(view: _View) -> _View:
    """For a view that calls `receive`. Not even the CSRF check may read the body first."""

    @wraps(view)
    def with_packer(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        with closing(_Packer(request)) as packer:
            request.upload_handlers = [packer]
            return view(request, *args, **kwargs)

    return cast(_View, with_packer)


def read_form(request: HttpRequest) -> UploadForm:
    """Read the body, if the user may upload anywhere."""
    if not access.teams(request, Right.ADMINISTER).exists():
        access.get_team(request, None, Right.ADMINISTER)  # refuses
    try:
        return UploadForm(request.POST)
    except TooManyFilesSent:
        raise InputError(incoming.TOO_MANY) from None


def dismiss(request: HttpRequest, upload_id: int) -> None:
    upload = access.get_upload(request, upload_id)
    importing.dismiss(upload)
    if upload.file:
        audit.record(request, audit.Action.DELETE, upload.team, f"Gave up upload {upload.pk}")


def receive(request: HttpRequest, form: UploadForm) -> Upload:
    """Queue the import of the request's files. Raises InputError."""
    for field, errors in form.errors.items():
        raise InputError(f"{field}: {errors[0]}")
    team = access.get_team(request, form.cleaned_data["team_id"], Right.ADMINISTER)
    packer = request.upload_handlers[0]
    assert isinstance(packer, _Packer)
    label, user = form.cleaned_data["label"], access.user_of(request)
    upload = importing.start_import(packer.packed(), label, team=team, user=user)
    audit.record(request, audit.Action.UPLOAD, team, f"Upload {upload.pk}")
    return upload

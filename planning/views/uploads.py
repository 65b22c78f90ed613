from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.csrf import csrf_exempt, csrf_protect
from django.views.decorators.http import require_POST

from optimizer.errors import InputError
from planning import access
from planning.intake import importing, receiving
from planning.intake.receiving import UploadForm, packs_files, read_form, receive
from planning.views.patients import list_page


@csrf_exempt  # until the files have somewhere to go; `_start` checks
@require_POST
@packs_files
def upload(request: HttpRequest) -> HttpResponse:
    """For a browser without scripts; static/bao/upload.js posts to the API."""
    form = UploadForm()
    try:
        form = read_form(request)
        return _start(request, form)
    except InputError as error:
        return list_page(request, form, str(error))


@csrf_protect
def _start(request: HttpRequest, form: UploadForm) -> HttpResponse:
    receive(request, form)
    return redirect("patients")


@require_POST
def choose(request: HttpRequest, upload_id: int) -> HttpResponse:
    waiting = access.get_upload(request, upload_id)
    try:
        importing.choose(waiting, request.POST.get("key", ""))
    except InputError as error:
        messages.error(request, str(error))
    return redirect("patients")


@require_POST
def dismiss(request: HttpRequest, upload_id: int) -> HttpResponse:
    receiving.dismiss(request, upload_id)
    return redirect("patients")

from django.contrib import messages
from django.contrib.auth.models import User
from django.contrib.auth.views import PasswordChangeView
from django.contrib.messages.views import SuccessMessageMixin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse_lazy
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_POST, require_safe

from planning import access
from planning.forms import NewUserForm


class ChangePassword(SuccessMessageMixin, PasswordChangeView):  # type: ignore[type-arg]
    success_url = reverse_lazy("patients")
    success_message = "Your password is changed."


@require_safe
def user_list(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    return _page(request, NewUserForm())


@require_POST
@sensitive_post_parameters()
def add_user(request: HttpRequest) -> HttpResponse:
    access.require_site_admin(request)
    form = NewUserForm(request.POST)
    if not form.is_valid():
        return _page(request, form)
    messages.success(request, f"{form.save()} can now log in, and change that password.")
    return redirect("users")


def _page(request: HttpRequest, form: NewUserForm) -> HttpResponse:
    members = User.objects.order_by("username")
    return render(request, "users.html", {"members": members, "form": form})

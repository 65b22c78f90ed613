from typing import Any

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Router, Status
from ninja.pagination import paginate

from planning import access
from planning.accounts import authority, tokens, users
from planning.accounts.invitations import OneTimeLink
from planning.api import team_schemas as schemas
from planning.api.paging import Paging
from planning.models import ApiToken

router = Router(tags=["Accounts"])


@router.get("/me", response=schemas.MeOut, operation_id="get_me")
def get_me(request: HttpRequest) -> User:
    """Who you are, and your roles in each team."""
    return access.user_of(request)


@router.get("/tokens", response=list[schemas.TokenOut], operation_id="list_tokens")
@paginate(Paging)
def list_tokens(request: HttpRequest) -> QuerySet[ApiToken]:
    """Your own, newest first."""
    return tokens.of(access.user_of(request))


@router.post("/tokens", response={201: schemas.NewToken}, operation_id="create_token")
def create_token(request: HttpRequest, body: schemas.TokenIn) -> Status[dict[str, Any]]:
    """Only with a browser's session: a token cannot make another."""
    token, secret = tokens.create(request, access.user_of(request), body.name)
    return Status(201, {"id": token.pk, "token": secret})


@router.delete("/tokens/{int:token_id}", response={204: None}, operation_id="revoke_token")
def revoke_token(request: HttpRequest, token_id: int) -> Status[None]:
    tokens.revoke(request, token_id)
    return Status(204, None)


@router.get("/users", response=list[schemas.UserOut], operation_id="list_users")
@paginate(Paging)
def list_users(request: HttpRequest, q: str = "") -> QuerySet[User]:
    """For admins of the site. Newest first; `q` is a part of the name."""
    return users.listed(request, q)


@router.patch("/users/{int:user_id}", response=schemas.UserOut, operation_id="change_user")
def change_user(request: HttpRequest, user_id: int, body: schemas.UserChange) -> User:
    """For admins of the site. Deactivating ends the user's sessions, tokens and one-time links."""
    user = authority.get_any_user(request, user_id)
    users.set_active(request, user, body.is_active)
    return user


@router.post(
    "/users/{int:user_id}/reset", response={201: schemas.OneTimeLink}, operation_id="reset_user"
)
def reset_user(request: HttpRequest, user_id: int) -> Status[OneTimeLink]:
    """For admins of the site: a link with which the user chooses a new password."""
    return Status(201, users.start_reset(request, authority.get_any_user(request, user_id)))

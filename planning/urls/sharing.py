from django.urls import path

from planning.views import discussion, sharing

urlpatterns = [
    path("patients/<int:patient_id>/shares/", sharing.share, name="share"),
    path("shares/<int:share_id>/revoke/", sharing.revoke_share, name="revoke-share"),
    path("patients/<int:patient_id>/links/", sharing.create_link, name="create-link"),
    path("links/<int:link_id>/revoke/", sharing.revoke_link, name="revoke-link"),
    path("plans/<int:plan_id>/comments/", discussion.add_comment, name="add-comment"),
    path("plans/<int:plan_id>/review-requests/", discussion.request_review, name="request-review"),
    path(
        "review-requests/<int:request_id>/withdraw/",
        discussion.withdraw_request,
        name="withdraw-request",
    ),
    path("plans/<int:plan_id>/sign-offs/", discussion.sign_off, name="sign-off"),
    path("waiting/", discussion.waiting_page, name="waiting"),
]

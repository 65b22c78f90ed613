from django.contrib.auth.views import LoginView, LogoutView
from django.urls import path

from planning.views import users

urlpatterns = [
    path("users/", users.user_list, name="users"),
    path("users/add/", users.add_user, name="add-user"),
    path("password/", users.ChangePassword.as_view(), name="password"),
    path("login/", LoginView.as_view(), name="login"),
    path("logout/", LogoutView.as_view(), name="logout"),
]

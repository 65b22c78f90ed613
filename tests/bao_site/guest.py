"""Anybody with cookies who talks to a served site, directly or by TLS, and may be refused."""

import requests

from tests.bao_site.served import PATIENCE_S


class Guest(requests.Session):
    def __init__(self, site_url, certificate=True):
        super().__init__()
        self.site_url = site_url
        self.verify = certificate
        self.trust_env = False  # no proxy of the environment
        self.headers["Origin"] = site_url

    def request(self, method, path, **options):
        return super().request(method, self.site_url + path, timeout=PATIENCE_S, **options)

    def send_form(self, path, fields=None, **options):
        token = {"csrfmiddlewaretoken": self.cookies["csrftoken"]}
        return self.post(path, token | (fields or {}), **options)

    def log_in(self, username, password):
        self.get("/login/")
        return self.send_form("/login/", {"username": username, "password": password})

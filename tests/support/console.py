"""A session of the console, with no browser."""

import re

import requests


class Browser(requests.Session):
    def __init__(self, client, wanted=""):
        super().__init__()
        self.trust_env, self.url = False, client.url
        given = dict(zip(("name", "password"), client.auth, strict=True))
        given |= {"csrf": self.seal_on("/console/sign-in"), "next": wanted}
        self.welcome = self.go("POST", "/console/sign-in", given)

    def go(self, method, path, form=None, **options):
        given = {"params" if method == "GET" else "data": form}
        return self.request(
            method, self.url + path, allow_redirects=False, timeout=60, **given, **options
        )

    def submit(self, path, form, **options):
        return self.go("POST", path, form | {"csrf": self.seal_on("/console/profile")}, **options)

    def seal_on(self, path):
        return re.search('name="csrf" value="([^"]+)"', self.go("GET", path).text)[1]

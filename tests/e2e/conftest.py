"""A real server with a private Postgres, simulated people, and the console in headless Chromium.

With SCREENSHOTS set to a folder, each step in the console is saved there.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import jwt
import pytest
import requests
from cryptography.hazmat.primitives.asymmetric import ec
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/heartgate"
DATA = Path(os.environ.get("HEARTGATE_TEST_DATA", ROOT / "data"))
ADMIN_KEY = "an-admin-key-for-the-tests-only"
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}


def tool(name):
    return (
        shutil.which(name)
        or shutil.which(name, path=f"/usr/sbin:{Path(sys.executable).parent}")
        or pytest.skip(f"{name} is not installed")
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def public_jwk(key):
    return jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True)


class Server:
    def __init__(self, folder, *args, authority=True, **settings):
        self.log, self.authority = folder / "log", authority
        environment = (
            ENVIRONMENT | {"HEARTGATE_DATA_DIR": str(folder / "data"), "HEARTGATE_ADMIN_KEY": ADMIN_KEY} | settings
        )
        command = [BINARY, "serve", "--log-format", "json", *(args or ["--listen", "127.0.0.1:0"])]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, env=environment, stderr=log)
        while not (ready := [line for line in self.log.read_text().splitlines() if '"listening"' in line]):
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.05)
        self.url = json.loads(ready[0])["url"]

    def admin(self, method, path, **request):
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        answer = requests.request(method, self.url + path, headers=headers, verify=self.authority, **request)
        assert answer.ok, answer.text
        return answer.json() if answer.content else None

    def enrol(self, user_id, recording, **details):
        self.admin("POST", "/users", json={"id": user_id, **details})
        self.admin("POST", f"/users/{user_id}/recordings", data=recording.read_bytes())

    def client(self, client_id, **settings):
        return self.admin("POST", "/clients", json={"id": client_id, **settings})["api_key"]

    def authenticate(self, key, recording, **query):
        headers = {"Authorization": f"Bearer {key}"}
        return requests.post(f"{self.url}/authenticate", recording.read_bytes(), params=query, headers=headers)

    def send_pin(self, key, asked, pin):
        url = f"{self.url}/attempts/{asked.json()['attempt']}/pin"
        return requests.post(url, json={"pin": pin}, headers={"Authorization": f"Bearer {key}"})

    def token(self, key, recording):
        answer = self.authenticate(key, recording)
        assert answer.ok, answer.text
        return answer.json()["access_token"]

    def reader(self, reader_id, client_id):
        """Add a reader, and return its private key."""
        key = ec.generate_private_key(ec.SECP256R1())
        self.admin("POST", "/readers", json={"id": reader_id, "client_id": client_id, "public_key": public_jwk(key)})
        return key

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0


def eventually(condition):
    """The limit only keeps a broken test from hanging."""
    limit = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < limit, "it never happened"
        time.sleep(0.05)
    return found


@pytest.fixture
def server(tmp_path):
    running = Server(tmp_path)
    yield running
    running.stop()


@pytest.fixture(scope="session")
def ecg(tmp_path_factory):
    """The path of a simulated person's nth recording; person 0 is a flat line."""
    folder = tmp_path_factory.mktemp("simulated")
    subprocess.run([BINARY, "simulate", folder, "--people", "6", "--days", "4"], check=True)
    flat = folder / "flat.csv"
    flat.write_text("Sample rate: 250 Hz\n" + "0\n" * 2500)
    return lambda person, take=1: folder / f"simulated-{person:03}/{take}.csv" if person else flat


expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not installed; put it on the PATH or name it in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser, server):
    page = browser.new_page(viewport={"width": 1180, "height": 900})
    faults = []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console", lambda line: line.type == "error" and "Failed to load" not in line.text and faults.append(line.text)
    )
    page.on("request", lambda request: server.url in request.url or faults.append(request.url))
    assert "default-src 'none'" in page.goto(f"{server.url}/console").headers["content-security-policy"]
    yield page
    page.close()
    assert not faults


def shot(page, name):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def sign_in(page, key=ADMIN_KEY):
    page.get_by_label("Admin key").fill(key)
    page.keyboard.press("Enter")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()

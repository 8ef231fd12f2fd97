"""A real server with a private Postgres, and simulated people, for tests written in another language."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest
import requests

ROOT = Path(__file__).parents[2]
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/heartgate"
ADMIN_KEY = "an-admin-key-for-the-tests-only"
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}


class Server:
    def __init__(self, folder, *args, **settings):
        self.log = folder / "log"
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
        answer = requests.request(method, self.url + path, headers={"Authorization": f"Bearer {ADMIN_KEY}"}, **request)
        assert answer.ok, answer.text
        return answer.json() if answer.content else None

    def enrol(self, user_id, recording, **details):
        self.admin("POST", "/users", json={"id": user_id, **details})
        self.admin("POST", f"/users/{user_id}/recordings", data=recording.read_bytes())

    def client(self, client_id, **settings):
        return self.admin("POST", "/clients", json={"id": client_id, **settings})["api_key"]

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0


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

"""Write what a release leaves behind, for tests/api/upgrade.rs. The people are simulated.

record_release.py NUMBER ITS_BINARY

Release 1 is commit 2d94253, and release 2 is d68ac54. Its models/blstm.safetensors goes beside what is written.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import requests

RELEASE, BINARY = int(sys.argv[1]), sys.argv[2]
HERE = Path(__file__).parent / f"release-{RELEASE}"
ADMIN_KEY = "an-admin-key-for-the-tests-only"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


DATABASE, PORT, METRICS = free_port(), free_port(), free_port()
URL = f"postgres://heartgate@127.0.0.1:{DATABASE}/postgres"
SETTINGS = {
    "DATABASE_URL": URL,
    "HEARTGATE_MASTER_KEY": "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=",
    "HEARTGATE_ADMIN_KEY": ADMIN_KEY,
    "HEARTGATE_ADAPT": "true",
    "HEARTGATE_METRICS_LISTEN": f"127.0.0.1:{METRICS}",
}


def call(method: str, path: str, body: object = None, key: str = ADMIN_KEY) -> Any:  # noqa: ANN401
    data = body.read_bytes() if isinstance(body, Path) else json.dumps(body)
    headers = {"Authorization": f"Bearer {key}"}
    return requests.request(method, f"http://127.0.0.1:{PORT}{path}", data=data, headers=headers).json()


def commands(*words: str) -> dict[str, list[str]]:
    """Each command's flags and environment variables."""
    text = subprocess.check_output([BINARY, *words, "--help"], text=True)
    found = {
        " ".join(words): sorted(
            set(re.findall(r"(?m)^ +(?:-\w, )?(--[\w-]+)", text) + re.findall(r"env:\s+(\w+)", text))
        )
    }
    listed = re.search(r"(?s)Commands:\n(.*?)\n\n", text)
    for name in re.findall(r"(?m)^  (?!help)([\w-]+)", listed[1] if listed else ""):
        found |= commands(*words, name)
    return found


def use_release_2(recording: Path) -> dict[str, Any]:
    """Leave an imported profile, a lesser key, and a learnt sitting of u5."""
    call("POST", "/sensors/default/calibrate")
    profile = call("GET", "/sensors/default/profile")
    call("PUT", "/sensors/strap/profile", profile)
    call("POST", "/admin-keys", {"name": "desk", "role": "enroller"})
    key = call("POST", "/clients", {"id": "kiosk", "learn": True})["api_key"]
    samples = [float(line.split(",")[1]) for line in recording.read_text().splitlines()[1:]]
    for share in range(1, 10):
        echoed = [now + share / 10 * before for before, now in zip(samples, samples[2:], strict=False)]
        call("POST", "/authenticate", {"user_id": "u5", "sample_rate": 128, "samples": echoed}, key)
        if call("GET", "/users/u5")["learnt"]:
            return {"profile": profile}
        samples = [
            float(line.split(",")[1]) for line in recording.with_stem(str(4 + share)).read_text().splitlines()[1:]
        ]
    raise SystemExit("nothing was learnt")


def use(people: Path) -> dict[str, Any]:
    def ecg(person: int, take: int) -> Path:
        return people / f"simulated-{person:03}/{take}.csv"

    for person in range(1, 7):
        call("POST", "/users", {"id": f"u{person}", "name": f"Simulated {person}", "groups": ["staff"]})
        call("POST", f"/users/u{person}/recordings", ecg(person, 1))
    key = call("POST", "/clients", {"id": "door", "group": "staff", "token_ttl": 86400})["api_key"]
    assert "access_token" in call("POST", "/authenticate?user_id=u1", ecg(1, 2), key)
    for _ in range(5):
        call("POST", "/authenticate?user_id=u2", ecg(3, 2), key)
    call("PATCH", "/users/u3", {"disabled": True})
    more = use_release_2(ecg(5, 4)) if RELEASE > 1 else {}
    routes = ["/users", "/users/u1/recordings", "/clients", "/admin-keys", "/model", "/users/u1/export", "/audit"]
    answers = {route: call("GET", route) for route in routes}
    del answers["/users/u1/export"]["audit"], answers["/users/u1/export"]["tokens"]
    metrics = re.findall(r"# TYPE (\w+)", requests.get(f"http://127.0.0.1:{METRICS}/metrics").text)
    keys = call("GET", "/.well-known/jwks.json")
    return more | {
        "client_key": key,
        "answers": answers,
        "keys": keys,
        "metrics": metrics,
        "openapi": call("GET", "/openapi.json"),
    }


script = [str(HERE / "../../scripts/scratch-postgres"), str(DATABASE)]
with (
    subprocess.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as postgres,
    tempfile.TemporaryDirectory() as folder,
):
    assert postgres.stdout
    programs = Path(postgres.stdout.readline().strip())
    options = ["--people", "6", "--days", "7", "--seconds", "10", "--sample-rate", "128"]
    subprocess.run([BINARY, "simulate", folder, *options], check=True)
    with subprocess.Popen([BINARY, "serve", "--listen", f"127.0.0.1:{PORT}"], env=os.environ | SETTINGS) as server:
        while socket.socket().connect_ex(("127.0.0.1", PORT)):
            time.sleep(0.1)
        try:
            seen = use(Path(folder)) | {"commands": commands()}
        finally:
            server.terminate()
    dump = [
        str(programs / "pg_dump"),
        "--data-only",
        "--inserts",
        "--on-conflict-do-nothing",
        "-T",
        "models",
        "-T",
        "_sqlx_migrations",
        URL,
    ]
    statements = re.findall(r"(?m)^(?:INSERT|SELECT pg_catalog.setval).*\n", subprocess.check_output(dump, text=True))
    # The master key's id must be there before anything that is sealed under it.
    (HERE / "data.sql").write_text("".join(sorted(statements, key=lambda statement: "public.state" not in statement)))
    (HERE / "seen.json").write_text(json.dumps(seen, separators=(",", ":")) + "\n")

"""Schemathesis against the served OpenAPI document."""

import subprocess
import sys
from pathlib import Path

import pytest
import requests
from conftest import ADMIN_KEY

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.parametrize("role", ["admin", "client"])
def test_no_500_and_no_answer_off_the_schema(server, ecg, tmp_path, role):
    server.enrol("u-1042", ecg(1))
    door = server.client("front-door", rate_limit=1_000_000)
    key = ADMIN_KEY if role == "admin" else door
    # Revoking its own key would leave the rest of the run with nothing but 401s.
    # A webhook with a made-up URL would have the server call a stranger's host.
    scope = (
        ["--exclude-operation-id", "revoke_admin_key", "--exclude-operation-id", "create_webhook"]
        if role == "admin"
        else ["--include-tag", "decisions", "--include-tag", "tokens"]
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", *scope]
    options = ["--checks", f"{CHECKS},response_headers_conformance", "--seed", "1", "--max-examples", "25"]
    options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    done = subprocess.run(
        [*command, *options, "-H", f"Authorization: Bearer {key}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_answers_to_real_recordings_fit_the_schema(server, ecg):
    """Random bytes are never an ECG, so the run above sees none of these."""
    import schemathesis

    schema = schemathesis.openapi.from_url(f"{server.url}/openapi.json")
    server.admin("POST", "/users", json={"id": "ann"})
    door = server.client("door")

    def check(method, route, key, body=None):
        url = server.url + route.replace("sensors/{id}", "sensors/default").replace("{id}", "ann")
        answer = requests.request(method, url, data=body, headers={"Authorization": f"Bearer {key}"})
        assert answer.ok, answer.text
        schema[route][method].validate_response(answer)
        return answer

    for route in "/users/{id}/recordings", "/inspect", "/match", "/preview":
        check("POST", route, ADMIN_KEY, ecg(1).read_bytes())
    check("POST", "/preview", ADMIN_KEY, ecg(0).read_bytes())
    check("GET", "/sensors/{id}/scores", ADMIN_KEY)
    token = check("POST", "/authenticate", door, ecg(1, 2).read_bytes()).json()["access_token"]
    check("POST", "/introspect", door, {"token": token})
    for route in "/users/{id}/recordings", "/users/{id}/export", "/audit", "/audit/outcomes", "/sensors", "/names":
        check("GET", route, ADMIN_KEY)

"""Stock software checks the tokens, each with the configuration in examples/, also straight after a rotation."""

import os
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import requests
from conftest import ROOT, free_port, tool

MODULES = Path("/usr/lib/apache2/modules")


@pytest.fixture
def bank(server, ecg):
    server.enrol("ann", ecg(1))
    return server.client("bank", audience="payments")


def start(request, command, port, **settings):
    process = subprocess.Popen(command, env=os.environ | settings, start_new_session=True)
    request.addfinalizer(process.wait)
    request.addfinalizer(process.terminate)
    while socket.socket().connect_ex(("127.0.0.1", port)):
        assert process.poll() is None
        time.sleep(0.05)
    return lambda page, token: requests.get(
        f"http://127.0.0.1:{port}/{page}", headers={"Authorization": f"Bearer {token}"}
    )


def check_each_kind_of_token(server, bank, ecg, status):
    assert status(server.token(bank, ecg(1, 2))) == 200
    server.admin("POST", "/signing-keys/rotate")
    token = server.token(bank, ecg(1, 3))
    assert status(token) == 200
    assert status(token[:-8] + "AAAAAAAA") == 401
    assert status(server.token(server.client("door"), ecg(1, 4))) == 401
    server.admin("PATCH", "/clients/bank", json={"token_alg": "RS256", "token_typ": "JWT"})
    assert status(server.token(bank, ecg(1, 5))) == 200
    return token


@pytest.mark.parametrize("page", ["by-signature", "by-introspection"])
def test_apache_guards_a_page(request, server, bank, ecg, page):
    if not (MODULES / "mod_oauth2.so").exists():
        pytest.skip("libapache2-mod-oauth2 is not installed")
    # Apache's workers drop root, and could not see into pytest's own folder.
    folder = tempfile.TemporaryDirectory()
    request.addfinalizer(folder.cleanup)
    root, port = Path(folder.name), free_port()
    root.chmod(0o755)
    (root / page).write_text("Guarded")
    modules = (
        f"LoadModule {name}_module {MODULES}/mod_{name}.so"
        for name in ("mpm_event", "authn_core", "authz_core", "oauth2")
    )
    user = ["User nobody", "Group nogroup"] if os.geteuid() == 0 else []
    basics = [
        f"Listen 127.0.0.1:{port}",
        "ServerName localhost",
        f"DocumentRoot {root}",
        f"PidFile {root}/pid",
        "ErrorLog /dev/stderr",
    ]
    (root / "conf").write_text("\n".join([*modules, *user, *basics, f"Include {ROOT}/examples/apache.conf"]))
    command = [tool("apache2"), "-d", root, "-f", root / "conf", "-D", "FOREGROUND"]
    get = start(request, command, port, HEARTGATE_URL=server.url, HEARTGATE_CLIENT_KEY=server.client("payments"))

    token = check_each_kind_of_token(server, bank, ecg, lambda token: get(page, token).status_code)
    assert requests.post(f"{server.url}/revoke", {"token": token}, auth=("bank", bank)).ok
    time.sleep(2.1)
    assert get(page, token).status_code == (401 if page == "by-introspection" else 200)


def test_express_needs_only_the_issuer_and_the_audience(request, server, bank, ecg):
    port = free_port()
    get = start(
        request, [tool("node"), ROOT / "examples/express_api.js"], port, HEARTGATE_URL=server.url, PORT=str(port)
    )
    token = check_each_kind_of_token(server, bank, ecg, lambda token: get("", token).status_code)
    assert get("", token).text == "Hello, ann"


def test_openid_client_discovers_introspects_and_revokes(server, bank, ecg):
    settings = {"HEARTGATE_URL": server.url, "HEARTGATE_CLIENT_ID": "bank", "HEARTGATE_CLIENT_KEY": bank}
    for take in 2, 3:
        token = server.token(bank, ecg(1, take))
        printed = subprocess.check_output(
            [tool("node"), ROOT / "examples/revoke_token.js"], env=settings, input=token, text=True
        )
        assert printed == "Active: true\nActive: false\n"
        server.admin("POST", "/signing-keys/rotate")

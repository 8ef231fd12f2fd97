"""The examples, run as their readers would. The bank's shows that PyJWT verifies a token from the JWKS alone."""

import runpy
import subprocess
import sys

import pytest
from conftest import ROOT
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def run(example, url, key, *args, typed="", whole=False, **more):
    """The exit code, and the last line that it printed, or all of them."""
    settings = {"HEARTGATE_URL": url, "HEARTGATE_CLIENT_KEY": key}
    command = [sys.executable, ROOT / "examples" / example, *args]
    done = subprocess.run(command, env=settings | more, input=typed, capture_output=True, text=True)
    lines = (done.stdout + done.stderr).strip().splitlines()
    return done.returncode, lines if whole else lines[-1]


def test_the_door_opens_for_its_group_only(server, ecg):
    server.enrol("ann", ecg(1), groups=["lab"])
    server.enrol("bob", ecg(2))
    key = server.client("lab-door", group="lab")
    assert run("door_lock.py", server.url, key, ecg(1, 2)) == (0, "Welcome, ann")
    assert run("door_lock.py", server.url, key, ecg(2, 2)) == (1, "Not recognised")
    assert run("door_lock.py", server.url, key, ecg(0)) == (1, "No clear signal")
    assert run("door_lock.py", server.url, "wrong", ecg(1, 3)) == (1, "Out of service")


def with_pin(server, ecg):
    server.enrol("ann", ecg(1))
    server.admin("POST", "/users/ann/pin", json={"pin": "4711"})


def reader_settings(server, client, folder):
    pem = server.reader("r1", client).private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (folder / "key").write_bytes(pem)
    return {"READER_ID": "r1", "READER_KEY": folder / "key"}


def test_the_door_passes_a_pin_on_and_stays_shut_for_a_thief_who_knows_it(server, ecg):
    with_pin(server, ecg)
    key, asked = server.client("door", pin="always"), "Enter your PIN"
    code, lines = run("door_lock.py", server.url, key, ecg(2), "ann", typed="4711\n", whole=True)
    assert (code, lines[-3:]) == (1, [asked, asked, "Not recognised"])
    code, lines = run("door_lock.py", server.url, key, ecg(1, 2), typed="47\n1290\n4711\n", whole=True)
    assert (code, lines) == (0, [asked, asked, asked, "Welcome, ann"])
    assert server.admin("GET", "/users/ann")["pin_failures"] == 0


def test_the_bank_checks_the_claim_and_the_token(server, ecg, tmp_path):
    with_pin(server, ecg)
    key = server.client("bank", audience="payments", identify_far=None, pin="always")
    assert run("bank.py", server.url, key, "ann", ecg(1, 2), typed="4711", whole=True) == (
        0,
        [
            "2500.00 EUR: refused. The token is for another payment.",
            "25.00 EUR: paid",
            "25.00 EUR: refused. The token has been used.",
        ],
    )
    assert "do not both match" in run("bank.py", server.url, key, "ann", ecg(2, 2), typed="4711")[1]
    assert run("bank.py", server.url, server.client("door"), "ann", ecg(1, 3)) == (1, "Refused: Audience doesn't match")
    no_pin = server.client("teller", audience="payments")
    assert run("bank.py", server.url, no_pin, "ann", ecg(1, 4))[1].endswith("both an ECG and a PIN.")

    server.admin("PATCH", "/clients/bank", json={"require_signed": True})
    reader = reader_settings(server, "bank", tmp_path)
    assert "25.00 EUR: paid" in run("bank.py", server.url, key, "ann", ecg(1, 5), typed="4711", whole=True, **reader)[1]


def test_the_bank_takes_a_fresh_token_straight_after_a_rotation(server, ecg, monkeypatch):
    with_pin(server, ecg)
    monkeypatch.setenv("HEARTGATE_URL", server.url)
    monkeypatch.setenv("HEARTGATE_CLIENT_KEY", server.client("bank", audience="payments", pin="always"))
    bank = runpy.run_path(ROOT / "examples/bank.py")
    rent = bank["payment"]("700.00", "The landlord")
    bank["check"](bank["approve"]("ann", ecg(1, 2).read_bytes(), lambda: "4711", rent), "ann", rent)
    monkeypatch.setattr(bank["KEYS"], "uri", "not to be fetched again")
    for take in 3, 4, 5:
        server.admin("POST", "/signing-keys/rotate")
        token = bank["approve"]("ann", ecg(1, take).read_bytes(), lambda: "4711", rent)
        with pytest.raises(PermissionError, match="another payment"):
            bank["check"](token, "ann", bank["payment"]("700.00", "Someone else"))
        bank["check"](token, "ann", rent)

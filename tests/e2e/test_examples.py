"""The examples, run as their readers would. The bank's shows that PyJWT verifies a token from the JWKS alone."""

import runpy
import subprocess
import sys

import pytest
from conftest import ROOT
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def run(example, url, key, *args, typed="", whole=False, **more):
    """The exit code, and the last line that it printed, or all of them."""
    settings = {"HEARTGATE_URL": url, "HEARTGATE_CLIENT_KEY": key, "DOOR_PINS": '{"ann": "4711"}'}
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
    assert run("door_lock.py", server.url, key, ecg(0), whole=True)[1][-2:] == [
        "Touch both electrodes",
        "No clear signal",
    ]
    assert run("door_lock.py", server.url, "wrong", ecg(1, 3)) == (1, "Out of service")


def test_the_door_falls_back_on_a_pin_and_confirms_only_a_right_one(server, ecg):
    server.enrol("ann", ecg(1))
    key = server.client("door", learn=True)
    assert run("door_lock.py", server.url, key, ecg(2), "ann", typed="1234\n") == (1, "Enter your PIN")
    assert server.admin("GET", "/users/ann")["failures"] == 1
    code, lines = run("door_lock.py", server.url, key, ecg(2, 2), "ann", typed="4711\n", whole=True)
    assert "4 of 7 beats" in lines
    assert (code, lines[-4:]) == (0, ["Done", "Not recognised", "Enter your PIN", "Welcome, ann"])
    assert server.admin("GET", "/users/ann")["failures"] == 0


def test_the_door_signs_for_a_client_that_takes_nothing_else(server, ecg, tmp_path):
    server.enrol("ann", ecg(1))
    key = server.client("door", require_signed=True)
    (tmp_path / "key").write_bytes(
        server.reader("r1", "door").private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    )
    assert run("door_lock.py", server.url, key, ecg(1, 2)) == (1, "Out of service")
    for claim in [ecg(1, 2)], [ecg(1, 3), "ann"]:
        assert run("door_lock.py", server.url, key, *claim, READER_ID="r1", READER_KEY=tmp_path / "key") == (
            0,
            "Welcome, ann",
        )


def test_the_bank_checks_the_claim_and_the_token(server, ecg):
    server.enrol("ann", ecg(1))
    key = server.client("bank", audience="payments", identify_far=None)
    assert run("bank.py", server.url, key, "ann", ecg(1, 2), whole=True) == (
        0,
        [
            "2500.00 EUR: refused. The token is for another payment.",
            "25.00 EUR: paid",
            "25.00 EUR: refused. The token has been used.",
        ],
    )
    assert "does not match" in run("bank.py", server.url, key, "ann", ecg(2, 2))[1]
    assert run("bank.py", server.url, server.client("door"), "ann", ecg(1, 3)) == (1, "Refused: Audience doesn't match")


def test_the_bank_takes_a_fresh_token_straight_after_a_rotation(server, ecg, monkeypatch):
    server.enrol("ann", ecg(1))
    monkeypatch.setenv("HEARTGATE_URL", server.url)
    monkeypatch.setenv("HEARTGATE_CLIENT_KEY", server.client("bank", audience="payments"))
    bank = runpy.run_path(ROOT / "examples/bank.py")
    rent = bank["payment"]("700.00", "The landlord")
    bank["check"](bank["second_factor"]("ann", ecg(1, 2).read_bytes(), rent), "ann", rent)
    monkeypatch.setattr(bank["KEYS"], "uri", "not to be fetched again")
    for take in 3, 4, 5:
        server.admin("POST", "/signing-keys/rotate")
        token = bank["second_factor"]("ann", ecg(1, take).read_bytes(), rent)
        with pytest.raises(PermissionError, match="another payment"):
            bank["check"](token, "ann", bank["payment"]("700.00", "Someone else"))
        bank["check"](token, "ann", rent)

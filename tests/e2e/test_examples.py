"""The examples, run as their readers would. The bank's shows that PyJWT verifies a token from the JWKS alone."""

import subprocess
import sys

from conftest import ROOT


def run(example, url, key, *args):
    settings = {"HEARTGATE_URL": url, "HEARTGATE_CLIENT_KEY": key}
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / example, *args], env=settings, capture_output=True, text=True
    )
    return done.returncode, (done.stdout + done.stderr).strip()


def test_the_door_opens_for_its_group_only(server, ecg):
    server.enrol("ann", ecg(1), groups=["lab"])
    server.enrol("bob", ecg(2))
    key = server.client("lab-door", group="lab")
    assert run("door_lock.py", server.url, key, ecg(1, 2)) == (0, "Welcome, ann")
    assert run("door_lock.py", server.url, key, ecg(2, 2)) == (1, "Not recognised")
    assert run("door_lock.py", server.url, key, ecg(0)) == (1, "Hold still, and try again")
    assert run("door_lock.py", server.url, "wrong", ecg(1, 3)) == (1, "Out of service")


def test_the_bank_checks_the_claim_and_the_token(server, ecg):
    server.enrol("ann", ecg(1))
    key = server.client("bank", audience="payments", identify_far=None)
    assert run("bank.py", server.url, key, "ann", ecg(1, 2)) == (0, "Second factor passed for ann")
    assert "does not match" in run("bank.py", server.url, key, "ann", ecg(2, 2))[1]
    assert run("bank.py", server.url, server.client("door"), "ann", ecg(1, 3)) == (1, "Refused: Audience doesn't match")

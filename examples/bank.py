"""A bank's back end: have the customer approve one payment with their ECG and their PIN.

    pip install requests 'pyjwt[crypto]'
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python bank.py USER_ID RECORDING

The client was made with {"audience": "payments", "identify_far": null, "pin": "always"}. The PIN comes from standard
input. The token names the amount and the payee, so it approves that payment alone. Its nonce, which the bank forgets
on use, makes that only once.

With READER_ID, and a P-256 private key's PEM file in READER_KEY, the recording is signed together with the payment.
RECORDING must then be a CSV at 250 Hz with the samples in its last column, as `heartgate simulate` writes.
"""

import json
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jwt
import requests

URL = os.environ["HEARTGATE_URL"]
ISSUER = os.environ.get("HEARTGATE_ISSUER", URL)
KEYS = jwt.PyJWKClient(f"{URL}/.well-known/jwks.json")
# A real bank keeps these in its database, and deletes one in the transaction that pays.
OPEN_NONCES: set[str] = set()

Payment = dict[str, object]


def payment(amount: str, payee: str) -> Payment:
    return {
        "type": "payment_initiation",
        "instructedAmount": {"currency": "EUR", "amount": amount},
        "creditorName": payee,
    }


def post(path: str, media_type: str | None = None, **request: Any) -> Any:  # noqa: ANN401
    headers = {"Authorization": f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}", "Content-Type": media_type}
    return requests.post(URL + path, headers=headers, timeout=5, **request).json()


def sign(recording: bytes, fields: dict[str, str]) -> str:
    """In a real reader, this happens inside the unit that has the electrodes, and the key never leaves it."""
    samples = [float(line.split(b",")[-1]) for line in recording.splitlines()[1:]]
    payload = {"challenge": post("/challenges").get("challenge"), "sample_rate": 250, "samples": samples} | fields
    return jwt.encode(payload, Path(os.environ["READER_KEY"]).read_bytes(), "ES256", {"kid": os.environ["READER_ID"]})


def approve(user_id: str, recording: bytes, ask_for_pin: Callable[[], str], shown: Payment | None = None) -> str:
    """Return a token, for the payment that the customer was shown if any, or raise PermissionError with advice."""
    nonce = secrets.token_urlsafe()
    fields = {"user_id": user_id, "nonce": nonce} | ({"authorization_details": json.dumps([shown])} if shown else {})
    if "READER_ID" in os.environ:
        answer = post("/authenticate", "application/jose", data=sign(recording, fields))
    else:
        answer = post("/authenticate", data=fields, files={"file": recording})
    if answer.get("code") == "pin_required":
        answer = post(f"/attempts/{answer['attempt']}/pin", "application/json", json={"pin": ask_for_pin()})
    if "access_token" not in answer:
        raise PermissionError(answer["detail"])
    OPEN_NONCES.add(nonce)
    return str(answer["access_token"])


def check(token: str, user_id: str, asked: Payment | None = None) -> None:
    """What the payments service does with the token. It needs nothing from Heartgate but the JWKS."""
    key = KEYS.get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key, algorithms=["ES256"], audience="payments", issuer=ISSUER, subject=user_id)
    if not {"ecg", "pin"} <= set(claims["amr"]):
        raise PermissionError("The token is not from both an ECG and a PIN.")
    if claims.get("authorization_details") != ([asked] if asked else None):
        raise PermissionError("The token is for another payment.")
    if claims.get("nonce") not in OPEN_NONCES:
        raise PermissionError("The token has been used.")
    OPEN_NONCES.remove(claims["nonce"])


def main(customer: str, recording: bytes) -> None:
    token = approve(customer, recording, lambda: sys.stdin.readline().strip(), payment("25.00", "The corner shop"))
    for amount in "2500.00", "25.00", "25.00":
        try:
            check(token, customer, payment(amount, "The corner shop"))
            print(f"{amount} EUR: paid")
        except PermissionError as refusal:
            print(f"{amount} EUR: refused. {refusal}")


if __name__ == "__main__":
    try:
        main(sys.argv[1], Path(sys.argv[2]).read_bytes())
    except (PermissionError, jwt.PyJWTError, requests.RequestException) as refusal:
        sys.exit(f"Refused: {refusal}")

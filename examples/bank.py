"""A bank's back end: after the password, have the customer approve one payment with their ECG.

    pip install requests 'pyjwt[crypto]'
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python bank.py USER_ID RECORDING

The client was made with {"audience": "payments", "identify_far": null}. The token names the amount and the payee,
so it approves that payment alone. Its nonce, which the bank forgets on use, makes that only once.
"""

import json
import os
import secrets
import sys
from pathlib import Path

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


def second_factor(user_id: str, recording: bytes, shown: Payment | None = None) -> str:
    """Return a token, for the payment that the customer was shown if any, or raise PermissionError with advice."""
    nonce = secrets.token_urlsafe()
    fields = {"user_id": user_id, "nonce": nonce} | ({"authorization_details": json.dumps([shown])} if shown else {})
    headers = {"Authorization": f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}"}
    answer = requests.post(f"{URL}/authenticate", fields, files={"file": recording}, headers=headers, timeout=5)
    if answer.status_code != 200:
        raise PermissionError(answer.json()["detail"])
    OPEN_NONCES.add(nonce)
    return str(answer.json()["access_token"])


def check(token: str, user_id: str, asked: Payment | None = None) -> None:
    """What the payments service does with the token. It needs nothing from Heartgate but the JWKS."""
    key = KEYS.get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key, algorithms=["ES256"], audience="payments", issuer=ISSUER, subject=user_id)
    if "ecg" not in claims["amr"]:
        raise PermissionError("The token is not from an ECG.")
    if claims.get("authorization_details") != ([asked] if asked else None):
        raise PermissionError("The token is for another payment.")
    if claims.get("nonce") not in OPEN_NONCES:
        raise PermissionError("The token has been used.")
    OPEN_NONCES.remove(claims["nonce"])


def main(customer: str, recording: bytes) -> None:
    token = second_factor(customer, recording, payment("25.00", "The corner shop"))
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

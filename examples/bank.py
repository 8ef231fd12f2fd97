"""A bank's back end: after the password, verify the customer's ECG as a second factor.

    pip install requests 'pyjwt[crypto]'
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python bank.py USER_ID RECORDING

The client was made with {"audience": "payments", "identify_far": null}.
"""

import os
import sys
from pathlib import Path

import jwt
import requests

URL = os.environ["HEARTGATE_URL"]
ISSUER = os.environ.get("HEARTGATE_ISSUER", URL)
KEYS = jwt.PyJWKClient(f"{URL}/.well-known/jwks.json")


def second_factor(user_id: str, recording: bytes) -> str:
    """Return a token for the user, or raise PermissionError with advice for them."""
    headers = {"Authorization": f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}"}
    answer = requests.post(f"{URL}/authenticate", recording, params={"user_id": user_id}, headers=headers, timeout=5)
    if answer.status_code != 200:
        raise PermissionError(answer.json()["detail"])
    return str(answer.json()["access_token"])


def check(token: str, user_id: str) -> None:
    """What the payments service does with the token. It needs nothing from Heartgate but the JWKS."""
    key = KEYS.get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key, algorithms=["ES256"], audience="payments", issuer=ISSUER, subject=user_id)
    if "ecg" not in claims["amr"]:
        raise PermissionError("The token is not from an ECG.")


if __name__ == "__main__":
    customer = sys.argv[1]
    try:
        check(second_factor(customer, Path(sys.argv[2]).read_bytes()), customer)
    except (PermissionError, jwt.PyJWTError, requests.RequestException) as refusal:
        sys.exit(f"Refused: {refusal}")
    print(f"Second factor passed for {customer}")

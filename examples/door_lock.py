"""The two calls that a door makes: send the recording, and then the PIN if Heartgate asks for it.

    pip install requests
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python door_lock.py RECORDING [USER_ID]

RECORDING is an ECG file, and standard input stands in for the keypad. Without USER_ID, the person is identified
among the users of the client's group. For a real door, use heartgate-reader: see docs/reader.md.
"""

import os
import sys
from pathlib import Path
from typing import Any

import requests

PIN_TRIES = 3
DISPLAY = {
    "poor_signal": "No clear signal",
    "no_match": "Not recognised",
    "replayed": "Not recognised",
    "locked": "Not recognised",
    "pin_required": "Not recognised",
    "not_found": "Touch again",
    "invalid_request": "That is no id or PIN",
    "rate_limited": "Please wait",
}


def post(path: str, **request: Any) -> Any:  # noqa: ANN401
    headers = {"Authorization": f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}"}
    return requests.post(os.environ["HEARTGATE_URL"] + path, headers=headers, timeout=5, **request).json()


def try_to_open(recording: bytes, user_id: str | None) -> bool:
    answer = post("/authenticate", params={"user_id": user_id}, data=recording)
    if answer.get("code") == "pin_required":
        attempt = answer["attempt"]
        for _ in range(PIN_TRIES):
            print("Enter your PIN")
            if not (pin := sys.stdin.readline().strip()):
                break
            answer = post(f"/attempts/{attempt}/pin", json={"pin": pin})
            if answer.get("code") not in ("no_match", "invalid_request"):
                break
    is_admitted = "access_token" in answer
    print(f"Welcome, {answer['user_id']}" if is_admitted else DISPLAY.get(answer["code"], "Out of service"))
    return is_admitted


if __name__ == "__main__":
    sys.exit(0 if try_to_open(Path(sys.argv[1]).read_bytes(), sys.argv[2] if len(sys.argv) > 2 else None) else 1)

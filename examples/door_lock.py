"""A door lock: stream the sensor to Heartgate, and pass on the person's PIN if Heartgate asks for it.

    pip install grpcio-tools 'pyjwt[crypto]'
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... python door_lock.py RECORDING [USER_ID]

RECORDING stands in for the sensor: a CSV at 250 Hz with the samples in its last column, as `heartgate simulate` writes.
USER_ID stands in for a card. Without one, the person is identified among the users of the client's group.
Standard input stands in for the keypad. The client was made with {"pin": "fallback"}. The lock itself knows no PINs.

With READER_ID, and a P-256 private key's PEM file in READER_KEY, the lock signs what it measured. A client
with {"require_signed": true} then takes nothing else.
"""

import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import grpc
import jwt

sys.path.append(str(Path(__file__).parents[1] / "proto"))
messages, services = grpc.protos_and_services("heartgate/v1/heartgate.proto")

URL = urlsplit(os.environ["HEARTGATE_URL"])
CHANNEL = (
    grpc.insecure_channel(URL.netloc)
    if URL.scheme == "http"
    else grpc.secure_channel(URL.netloc, grpc.ssl_channel_credentials())
)
HEARTGATE = services.AuthenticatorStub(CHANNEL)
KEY = [("authorization", f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}")]
READER_ID = os.environ.get("READER_ID")
SAMPLE_RATE = 250
PIN_TRIES = 3
DISPLAY = {
    "poor_signal": "No clear signal",
    "no_match": "Not recognised",
    "replayed": "Not recognised",
    "locked": "Not recognised",
    "not_found": "Touch again",
    "invalid_request": "That is no PIN",
    "rate_limited": "Please wait",
}


def sensor(recording: Path) -> Iterator[list[float]]:
    """Yield a tenth of a second at a time."""
    samples = [float(line.split(",")[-1]) for line in recording.read_text().splitlines()[1:]]
    for start in range(0, len(samples), SAMPLE_RATE // 10):
        yield samples[start : start + SAMPLE_RATE // 10]


def sign(challenge: str, samples: list[float], user_id: str | None) -> str:
    """In a real reader, this happens inside the unit that has the electrodes, and the key never leaves it."""
    payload = {"challenge": challenge, "sample_rate": SAMPLE_RATE, "samples": samples, "user_id": user_id}
    return jwt.encode(payload, Path(os.environ["READER_KEY"]).read_bytes(), "ES256", {"kid": READER_ID})


def told(refusal: grpc.RpcError, name: str) -> str:
    return str(dict(refusal.trailing_metadata() or ()).get(name, ""))


def recognise(packets: Iterator[list[float]], user_id: str | None) -> str | None:
    """Stream until the server has enough, and show its advice meanwhile. Return whom it admits."""
    has_enough, shown = threading.Event(), ""
    challenge = READER_ID and HEARTGATE.CreateChallenge(messages.CreateChallengeRequest(), 5, KEY).challenge

    def requests() -> Iterator[Any]:
        yield messages.AuthenticateRequest(user_id=user_id, sample_rate=SAMPLE_RATE, capture_follows=bool(challenge))
        measured = []
        for packet in packets:
            if has_enough.is_set():
                break
            measured += packet
            yield messages.AuthenticateRequest(samples=packet)
        if challenge:
            yield messages.AuthenticateRequest(capture=sign(challenge, measured, user_id))

    for update in HEARTGATE.AuthenticateLive(requests(), 90, KEY):
        if update.HasField("verdict"):
            return str(update.verdict.user_id)
        if update.progress.advice == messages.ADVICE_DONE:
            has_enough.set()
        if update.progress.text != shown:
            print(shown := update.progress.text)
    return None


def by_pin(attempt: str) -> str | None:
    """The server checks the PIN, and takes it only if the recording was plausibly that user's."""
    for _ in range(PIN_TRIES):
        print("Enter your PIN")
        if not (pin := sys.stdin.readline().strip()):
            break
        try:
            return str(HEARTGATE.CheckPin(messages.CheckPinRequest(attempt=attempt, pin=pin), 5, KEY).user_id)
        except grpc.RpcError as refusal:
            print(DISPLAY.get(code := told(refusal, "heartgate-code"), "Out of service"))
            if code not in ("no_match", "invalid_request"):
                break
    return None


def try_to_open(recording: Path, claim: str | None) -> bool:
    user_id = None
    try:
        user_id = recognise(sensor(recording), claim)
    except grpc.RpcError as refusal:
        if (code := told(refusal, "heartgate-code")) == "pin_required":
            user_id = by_pin(told(refusal, "heartgate-attempt"))
        else:
            print(DISPLAY.get(code, "Out of service"))
    if user_id:
        print(f"Welcome, {user_id}")
    return bool(user_id)


if __name__ == "__main__":
    sys.exit(0 if try_to_open(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None) else 1)

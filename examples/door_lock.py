"""A door lock: stream the sensor to Heartgate, fall back on a PIN, and tell Heartgate when the PIN was right.

    pip install grpcio-tools 'pyjwt[crypto]'
    HEARTGATE_URL=... HEARTGATE_CLIENT_KEY=... DOOR_PINS='{"ann": "4711"}' python door_lock.py RECORDING [USER_ID]

RECORDING stands in for the sensor: a CSV at 250 Hz with the samples in its last column, as `heartgate simulate` writes.
USER_ID stands in for a card. Without one, the person is identified among the users of the client's group.
The client was made with {"learn": true}, so that a confirmed owner is refused less often from then on.

With READER_ID, and a P-256 private key's PEM file in READER_KEY, the lock signs what it measured. A client
with {"require_signed": true} then takes nothing else.
"""

import hmac
import json
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import grpc
import jwt

sys.path.append(str(Path(__file__).parents[1] / "proto"))
messages, services = grpc.protos_and_services("heartgate/v1/heartgate.proto")

URL = urlsplit(os.environ["HEARTGATE_URL"])
AUTHORIZATION = f"Bearer {os.environ['HEARTGATE_CLIENT_KEY']}"
READER_ID = os.environ.get("READER_ID")
SAMPLE_RATE = 250
DISPLAY = {
    "poor_signal": "No clear signal",
    "no_match": "Not recognised",
    "replayed": "Not recognised",
    "locked": "Not recognised",
    "rate_limited": "Please wait",
}


class RefusedError(Exception):
    def __init__(self, metadata: dict[str, str]) -> None:
        super().__init__(DISPLAY.get(metadata.get("heartgate-code", ""), "Out of service"))
        self.attempt = metadata.get("heartgate-attempt")


def sensor(recording: Path) -> Iterator[list[float]]:
    """Yield a tenth of a second at a time."""
    samples = [float(line.split(",")[-1]) for line in recording.read_text().splitlines()[1:]]
    for start in range(0, len(samples), SAMPLE_RATE // 10):
        yield samples[start : start + SAMPLE_RATE // 10]


def post(path: str) -> bytes:
    with urlopen(Request(f"{URL.geturl()}{path}", b"", {"Authorization": AUTHORIZATION}), timeout=5) as answer:
        return bytes(answer.read())


def sign(challenge: str, samples: list[float], user_id: str | None) -> str:
    """In a real reader, this happens inside the unit that has the electrodes, and the key never leaves it."""
    payload = {"challenge": challenge, "sample_rate": SAMPLE_RATE, "samples": samples, "user_id": user_id}
    return jwt.encode(payload, Path(os.environ["READER_KEY"]).read_bytes(), "ES256", {"kid": READER_ID})


def recognise(packets: Iterator[list[float]], user_id: str | None) -> str:
    """Stream until the server has enough, and show its advice meanwhile. Return whom it admits."""
    has_enough = threading.Event()
    try:
        challenge = READER_ID and json.loads(post("/challenges"))["challenge"]
    except OSError:
        raise RefusedError({}) from None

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

    is_plain, shown = URL.scheme == "http", ""
    channel = (
        grpc.insecure_channel(URL.netloc)
        if is_plain
        else grpc.secure_channel(URL.netloc, grpc.ssl_channel_credentials())
    )
    with channel:
        live = services.AuthenticatorStub(channel).AuthenticateLive
        try:
            for update in live(requests(), metadata=[("authorization", AUTHORIZATION)], timeout=90):
                if update.HasField("verdict"):
                    return str(update.verdict.user_id)
                if update.progress.advice == messages.ADVICE_DONE:
                    has_enough.set()
                if update.progress.text != shown:
                    print(shown := update.progress.text)
        except grpc.RpcError as refusal:
            raise RefusedError(dict(refusal.trailing_metadata() or ())) from None
    raise RefusedError({})


def knows_the_pin(user_id: str) -> bool:
    """The lock's own second way in. A real one keeps hashes, and limits the tries."""
    pin = json.loads(os.environ.get("DOOR_PINS", "{}")).get(user_id)
    print("Enter your PIN")
    typed = sys.stdin.readline().strip()
    return pin is not None and hmac.compare_digest(typed.encode(), pin.encode())


def confirm(attempt: str) -> None:
    """The door opens on the PIN whether or not this arrives."""
    try:
        post(f"/attempts/{attempt}/confirm")
    except OSError as error:
        print(f"The attempt was not confirmed: {error}", file=sys.stderr)


def try_to_open(recording: Path, user_id: str | None) -> bool:
    try:
        user_id = recognise(sensor(recording), user_id)
    except RefusedError as refusal:
        print(refusal)
        if not (user_id and knows_the_pin(user_id)):
            return False
        if refusal.attempt:
            confirm(refusal.attempt)
    print(f"Welcome, {user_id}")
    return True


if __name__ == "__main__":
    sys.exit(0 if try_to_open(Path(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None) else 1)

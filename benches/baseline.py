"""Verification as a team would write it with FastAPI, SciPy and PyTorch.

It runs on a database that Heartgate set up: the same weights, the same four steps in Postgres, the same token.
"""

import hashlib
import json
import math
import os
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

import asyncpg
import jwt
import numpy as np
import orjson
import safetensors.torch
import torch
from baseline_signal import MARK, Array, PoorSignalError, analyse, repeats
from cryptography.hazmat.primitives.serialization import load_der_private_key
from fastapi import FastAPI, Request, Response
from sealing import Vault
from torch.nn import functional

torch.set_num_threads(1)
VAULT = Vault(os.environ["HEARTGATE_MASTER_KEY"])


class Model:
    def __init__(self, file: bytes) -> None:
        card = json.loads(json.loads(file[8 : 8 + int.from_bytes(file[:8], "little")])["__metadata__"]["heartgate"])
        self.thresholds = {point["far"]: point["threshold"] for point in card["calibration"]["points"]}
        self.hop, self.weights = card["shape"]["hop"], safetensors.torch.load(file)
        self.lstm = torch.nn.LSTM(
            card["shape"]["features"], card["shape"]["units"], batch_first=True, bidirectional=True
        )
        self.lstm.load_state_dict({name: self.weights[f"recurrent.{name}"] for name in self.lstm.state_dict()})
        self.lstm.eval()

    def linear(self, name: str, x: torch.Tensor) -> torch.Tensor:
        return functional.linear(x, self.weights[f"{name}.weight"], self.weights[f"{name}.bias"])

    def encode(self, beat: Array) -> tuple[Array, float]:
        both = np.arcsinh(np.stack([beat, 2 * np.diff(beat, prepend=beat[0])], 1)).ravel()
        with torch.inference_mode():
            frames = torch.from_numpy(np.pad(both, self.hop)).float().unfold(0, 4 * self.hop, 2 * self.hop)
            steps = functional.gelu(self.linear("frames", frames) + self.weights["places"])
            norm = (self.weights[f"norm.{name}"] for name in ("running_mean", "running_var", "weight", "bias"))
            fused = functional.batch_norm(self.lstm(steps[None])[0].mean(1), *norm)
            direction = self.linear("direction", fused)[0].numpy()
            penalty = self.linear("penalty", functional.gelu(self.linear("penalty_hidden", fused))).sigmoid().item()
        return direction / np.linalg.norm(direction), math.exp(1.2 * penalty - 0.8)


async def no_reset(_: object) -> None:
    """Saves the round trip that asyncpg's pool spends on each connection that is handed back."""


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with asyncpg.create_pool(os.environ["DATABASE_URL"], min_size=8, max_size=8, reset=no_reset) as pool:
        app.state.pool = pool
        app.state.model = Model(await pool.fetchval("SELECT file FROM models JOIN state ON id = model"))
        keys = await pool.fetch("SELECT id, sealed FROM signing_keys")
        app.state.keys = {
            kid: load_der_private_key(VAULT.open(key, "signing key", kid, kid), None) for kid, key in keys
        }
        yield


app = FastAPI(lifespan=lifespan)


def answer(status: int, **body: object) -> Response:
    return Response(orjson.dumps(body), status, media_type="application/json")


@app.post("/authenticate")
async def authenticate(request: Request, user_id: str) -> Response:
    pool, model, request_id = app.state.pool, app.state.model, uuid.uuid4().hex
    key = hashlib.sha256(request.headers.get("authorization", "").removeprefix("Bearer ").encode()).digest()
    admitted = await pool.fetchrow("SELECT * FROM admit($1, 1)", key)
    if admitted["client"] is None or admitted["excess"]:
        return answer(429, code="rate_limited") if admitted["excess"] else answer(401, code="invalid_key")
    client, model_id = orjson.loads(admitted["client"]), admitted["model"]
    threshold = model.thresholds[client["verify_far"]]

    async def refuse(status: int, code: str, score: float | None = None) -> Response:
        columns = "action, outcome, client_id, user_id, score, threshold, model, request_id"
        insert = f"INSERT INTO audit ({columns}) VALUES ('verify', $1, $2, $3, $4, $5, $6, $7)"
        await pool.execute(insert, code, client["id"], user_id, score, threshold, model_id, request_id)
        return answer(status, code=code)

    body = orjson.loads(await request.body())
    try:
        beat, marks = analyse(np.array(body["samples"], float), body["sample_rate"])
    except PoorSignalError:
        return await refuse(422, "poor_signal")
    claim = await pool.fetchrow("SELECT * FROM reserve_claim($1, $2, $3)", user_id, client["group"], model_id)
    if claim["retry_after"] or claim["barred"]:
        return await refuse(429, "locked") if claim["retry_after"] else await refuse(403, "no_match")
    direction, crowding = model.encode(beat)
    anchor = np.frombuffer(VAULT.open(claim["template"], "template", user_id, model_id), "<f4")[1 : 2 + len(direction)]
    score = float(1 - (1 - anchor[:-1] @ direction) * anchor[-1] * crowding)
    if score < threshold:
        return await refuse(403, "no_match", score)

    now = int(datetime.now(UTC).timestamp())
    claims: dict[str, Any] = {"iss": "baseline", "sub": user_id, "aud": client["audience"], "client_id": client["id"]}
    claims |= {"iat": now, "exp": now + client["token_ttl"], "jti": str(uuid.uuid4()), "auth_time": now, "amr": ["ecg"]}
    outcome = "history_grew"
    while outcome == "history_grew":
        rows = await pool.fetch("SELECT serial, sealed FROM fingerprints WHERE user_id = $1 ORDER BY serial", user_id)
        opened = (VAULT.open(sealed, "fingerprint", user_id, str(serial)) for serial, sealed in rows)
        past = b"".join(stored[: len(stored) - len(stored) % MARK.itemsize] for stored in opened)
        if repeats(marks, np.frombuffer(past, MARK)):
            return await refuse(403, "replayed", score)
        serial = rows[-1]["serial"] + 1
        fingerprint = VAULT.seal(marks.tobytes(), "fingerprint", user_id, str(serial))
        outcome, kid = await pool.fetchrow(
            "SELECT * FROM grant_token($1, $2, $3, NULL, $4, $5, $6, $7, $8, $9, $10, $11)",
            *(key, user_id, claim["revision"], serial, fingerprint, claims["jti"]),
            *(datetime.fromtimestamp(claims["exp"], UTC), score, threshold, model_id, request_id),
        )
    if outcome != "granted":
        return await refuse(403, "no_match", score)
    token = jwt.encode(claims, app.state.keys[kid], "ES256", {"kid": kid, "typ": "at+jwt"})
    return answer(200, user_id=user_id, access_token=token, token_type="Bearer", expires_in=client["token_ttl"])

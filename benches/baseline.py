"""Verification as a team would write it with FastAPI, SciPy and PyTorch.

It runs on a database that Heartgate set up: the same weights, the same functions in Postgres, the same token.
"""

import hashlib
import json
import math
import os
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import asyncpg
import jwt
import numpy as np
import orjson
import safetensors.torch
import torch
from baseline_matching import Features, Profile, first_sitting
from baseline_replays import is_replay, liveliness
from baseline_signal import Array, PoorSignalError, analyse
from cryptography.hazmat.primitives.serialization import load_der_private_key
from fastapi import FastAPI, Request, Response
from sealing import Vault
from torch.nn import functional

torch.set_num_threads(1)
VAULT = Vault(os.environ["HEARTGATE_MASTER_KEY"])
SNAPSHOT = """SELECT s.*, p.failures AS pin_failures, p.locked_until > now() AS is_pin_locked
    FROM read_standing($1, $2, 60) s LEFT JOIN pin_lockouts p ON p.user_id = $2 AND p.phantom = (s.visible IS NOT TRUE)"""


class Model:
    def __init__(self, file: bytes) -> None:
        card = json.loads(json.loads(file[8 : 8 + int.from_bytes(file[:8], "little")])["__metadata__"]["heartgate"])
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
        model_id, sealed = await pool.fetchrow("SELECT model, sealed FROM profiles JOIN state USING (model)")
        app.state.profile = Profile(orjson.loads(VAULT.open(sealed, "profile", "default", model_id))["own"][0])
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
    admitted = await pool.fetchrow("SELECT * FROM check_key($1, 1, 60)", key)
    if admitted["client"] is None:
        return answer(401, code="invalid_key")
    client, model_id, profile = orjson.loads(admitted["client"]), admitted["model"], app.state.profile
    if admitted["attempts"] > client["rate_limit"]:
        return answer(429, code="rate_limited")
    verdict = {"action": "verify", "client_id": client["id"], "user_id": user_id, "request_id": request_id}

    async def log_refusal(status: int, code: str) -> Response:
        insert = "INSERT INTO audit (action, client_id, user_id, request_id, outcome) VALUES ('verify', $1, $2, $3, $4)"
        await pool.execute(insert, client["id"], user_id, request_id, code)
        return answer(status, code=code)

    body = orjson.loads(await request.body())
    try:
        probe = analyse(np.array(body["samples"], float), body["sample_rate"])
    except PoorSignalError:
        return await log_refusal(422, "poor_signal")
    direction, crowding = model.encode(probe.beat)
    features = Features(direction, crowding, probe.level, probe.noise)
    now, lively = int(datetime.now(UTC).timestamp()), liveliness(probe.waves)
    claims: dict[str, Any] = {"iss": "baseline", "sub": user_id, "aud": client["audience"], "client_id": client["id"]}
    claims |= {"iat": now, "exp": now + client["token_ttl"], "jti": str(uuid.uuid4()), "auth_time": now, "amr": ["ecg"]}

    result = "changed"
    while result != "committed":
        read = await pool.fetchrow(SNAPSHOT, key, user_id)
        if (read["wait_s"] or 0) > 0 or read["is_pin_locked"]:
            return await log_refusal(429, "locked")
        score, outcome, failures = -1.0, "no_match", read["failures"] or 0
        if read["sittings"] and read["visible"] and not read["disabled"]:
            score = profile.score(first_sitting(VAULT.open(read["sittings"], "sittings", user_id, model_id)), features)
        effect = {"counts_against": "recording", "failures": failures + 1, "faded": 0}
        effect["lock_s"] = 30 * 2 ** (failures - 4) if failures >= 4 else 0
        if score >= profile.threshold:
            rows = await pool.fetch("SELECT serial, sealed FROM fingerprints WHERE user_id = $1 ORDER BY 1", user_id)
            past = [VAULT.open(sealed, "fingerprint", user_id, str(serial)) for serial, sealed in rows]
            outcome = "replayed" if is_replay(probe, lively, past) else "accepted"
        if outcome == "accepted":
            serial = rows[-1]["serial"] + 1
            fingerprint = VAULT.seal(probe.marks.tobytes() + bytes([lively]), "fingerprint", user_id, str(serial))
            effect = {"user_revision": read["user_revision"], "fingerprint_serial": serial, "fingerprint": fingerprint}
            effect |= {"token": claims["jti"], "expires": datetime.fromtimestamp(claims["exp"], UTC)}
            effect["detail"] = '{"amr": ["ecg"]}'
        judged = {"outcome": outcome, "score": score, "threshold": profile.threshold, "sensor": client["sensor"]}
        judged |= {name: read[name] for name in ("model", "profile", "client_version")}
        judged |= {"phantom": not read["visible"], "failures_before": failures}
        judged["pin_failures_before"] = read["pin_failures"] or 0
        judged["deadline"] = read["read_at"] + timedelta(seconds=5)
        [result], kid = await pool.fetchrow("SELECT * FROM commit_logins($1, 60)", [verdict | judged | effect])
    if outcome != "accepted":
        return answer(403, code=outcome)
    token = jwt.encode(claims, app.state.keys[kid], "ES256", {"kid": kid, "typ": "at+jwt"})
    return answer(200, user_id=user_id, access_token=token, token_type="Bearer", expires_in=client["token_ttl"])

"""A scratch Postgres and servers on loopback, with simulated users, and the load generator that calls them."""

import asyncio
import base64
import json
import os
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

import asyncpg
import numpy as np
from sealing import Vault

HERE = Path(__file__).parent
HEARTGATE, LOAD = sys.argv[1:3]
CORES = len(os.sched_getaffinity(0))
VERIFY = "/authenticate?user_id={}"
Outcomes = dict[str, dict[str, float]]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


POSTGRES = free_port()
ADMIN_KEY, MASTER_KEY = (base64.b64encode(os.urandom(32)).decode() for _ in range(2))
os.environ.update(HEARTGATE_ADMIN_KEY=ADMIN_KEY, HEARTGATE_MASTER_KEY=MASTER_KEY)


@contextmanager
def postgres() -> Iterator[None]:
    command = [str(HERE.parent / "scripts/scratch-postgres"), str(POSTGRES)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout and process.stdout.readline(), "Postgres did not start"
        yield


@contextmanager
def serving(port: int, *command: str, **settings: str) -> Iterator[int]:
    """Both servers write a log line for each request. Yields the process id."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | settings)
        try:
            while socket.socket().connect_ex(("127.0.0.1", port)):
                if process.poll() is not None:
                    log.seek(0)
                    sys.exit(log.read().decode())
                time.sleep(0.1)
            yield process.pid
        finally:
            process.terminate()
            process.wait()


def load(port: int, key: str, path: str, *flags: str, **options: float) -> Outcomes:
    arguments = [f"--{name}={value}" for name, value in options.items()]
    outcomes: Outcomes = json.loads(subprocess.check_output([LOAD, str(port), key, path, *flags, *arguments]))
    print(f"  {path} {options}:", {name: each["count"] for name, each in outcomes.items()}, file=sys.stderr)
    return outcomes


def sql(database: str, statements: str) -> None:
    async def run() -> None:
        connection = await asyncpg.connect(host="127.0.0.1", port=POSTGRES, user="heartgate", database=database)
        for statement in statements.split(";"):
            await connection.execute(statement)
        await connection.close()

    asyncio.run(run())


class Site:
    """A database with enrolled users on a measured sensor, and a client."""

    def __init__(self, name: str, users: int, two_leads: bool = False) -> None:
        self.flags = ["--two-leads"] if two_leads else []
        self.name, self.users, self.port, self.metrics, self.pid = name, users, free_port(), free_port(), 0
        self.url = f"postgres://heartgate@127.0.0.1:{POSTGRES}/{name}"
        sql("postgres", f"CREATE DATABASE {name}")
        with self.serving():
            self.key = self.post("/clients", {"id": "bench", "rate_limit": 2_000_000_000})["api_key"]
            self.post("/sensors/default", {"leads": ["I", "II"] if two_leads else ["I"]}, "PUT")
            for user in range(users):
                self.post("/users", {"id": f"u{user}"})
            enrolled = load(
                self.port, ADMIN_KEY, "/users/{}/recordings", *self.flags, users=users, recordings=users, seconds=600
            )
            assert enrolled["201"]["count"] == users
            self.post("/sensors/default/calibrate", {})

    @contextmanager
    def serving(self) -> Iterator[None]:
        listen = ("--listen", f"127.0.0.1:{self.port}", "--metrics-listen", f"127.0.0.1:{self.metrics}")
        with serving(self.port, HEARTGATE, "serve", *listen, DATABASE_URL=self.url) as self.pid:
            yield

    @contextmanager
    def baseline(self) -> Iterator[int]:
        """Yields its port."""
        port, threads = free_port(), {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = (sys.executable, "-m", "uvicorn", "baseline:app", "--app-dir", str(HERE), "--port", str(port))
        with serving(port, *command, "--workers", str(CORES), DATABASE_URL=self.url, **threads):
            time.sleep(8)
            yield port

    def post(self, path: str, body: dict[str, Any] | bytes, method: str = "POST") -> Any:  # noqa: ANN401
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        request = Request(
            f"http://127.0.0.1:{self.port}{path}", data, {"Authorization": f"Bearer {ADMIN_KEY}"}, method=method
        )
        with urlopen(request) as response:
            return json.load(response)

    def verify(self, *flags: str, port: int = 0, key: str = "", **options: float) -> Outcomes:
        """Every run starts with the same short history."""
        forget = (
            "DELETE FROM fingerprints WHERE serial > 1; DELETE FROM lockouts WHERE failures > 0; DELETE FROM tokens"
        )
        sql(self.name, f"{forget}; VACUUM ANALYZE fingerprints, lockouts, tokens, client_usage; CHECKPOINT")
        return load(port or self.port, key or self.key, VERIFY, *flags, *self.flags, **{"users": self.users, **options})

    def latency_ms(self, *flags: str, port: int = 0, key: str = "") -> float:
        return self.verify(*flags, port=port, key=key, recordings=300)["200"]["median_ms"]

    def throughput(self, port: int = 0) -> float:
        """With callers enough to keep every core busy, and within the server's queue."""
        recordings = (500 if port else 2500) * CORES
        return self.verify(port=port, recordings=recordings, connections=min(48 * CORES, 120))["200"]["a_second"]

    def floor_ms(self) -> tuple[float, float]:
        """One forward pass of the encoder, and one durable commit."""
        report = subprocess.check_output([HEARTGATE, "doctor", "--json"], env=os.environ | {"DATABASE_URL": self.url})
        return json.loads(report)["model"]["forward_ms"], json.loads(report)["database"]["commit_ms"]

    def memory_mb(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024

    def stages(self) -> dict[str, Any]:
        """The seconds spent in each stage of a request so far, and the number of times."""
        with urlopen(f"http://127.0.0.1:{self.metrics}/metrics") as response:
            found = re.findall(r'stage_seconds_sum\{stage="(\w+)"\} (\S+)\n\S+ (\d+)', response.read().decode())
        return {stage: np.array([float(seconds), int(count)]) for stage, seconds, count in found}


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


async def add_bystanders(site: Site, count: int) -> None:
    """Users with random templates, who only fill the tables and the gallery."""
    connection, vault, rng = await asyncpg.connect(site.url), Vault(MASTER_KEY), np.random.default_rng(0)
    model, revision, file = await connection.fetchrow(
        "SELECT model, revision, file FROM state JOIN models ON id = model"
    )
    header = json.loads(file[8 : 8 + int.from_bytes(file[:8], "little")])
    [dimensions] = header["direction.bias"]["shape"]

    def sealed(user: str) -> tuple[bytes, bytes]:
        """The user's row in `templates`, and in `sittings`: one of one lead on the sensor `default`, as postcard writes it."""
        direction = rng.standard_normal(dimensions)
        direction /= np.linalg.norm(direction)
        steps = b"".join(
            varint(2 * abs(step) - (step < 0)) for step in (32767 * direction).round().astype(int).tolist()
        )
        features = varint(dimensions) + steps + struct.pack("<f?fff", 1, True, 250, rng.normal(-1.7, 0.2), 0.001)
        new = b"\x00\x01\x07default\x01\x00\x01" + features + struct.pack("<f", 70) + b"\x00\x00"
        return vault.seal(b"", "template", user, model), vault.seal(new, "sittings", user, model)

    ids = [f"bystander-{number}" for number in range(count)]
    users = [(user, ["everyone"], revision + 1 + at) for at, user in enumerate(ids)]
    await connection.copy_records_to_table("users", records=users, columns=["id", "groups", "revision"])
    for table, forms in zip(("templates", "sittings"), zip(*map(sealed, ids), strict=True), strict=True):
        await connection.copy_records_to_table(
            table, records=[(user, model, form) for user, form in zip(ids, forms, strict=True)]
        )
    await connection.execute("UPDATE state SET revision = revision + $1", count)
    await connection.close()


def simulated_csv(seconds: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--people=1", "--days=1", "--recordings=1", f"--seconds={seconds}"]
        subprocess.run([HEARTGATE, "simulate", folder, *options], check=True, capture_output=True)
        return next(Path(folder).glob("*/1.csv")).read_bytes()

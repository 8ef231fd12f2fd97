"""Run Heartgate and the Python baseline on one Postgres, on loopback, and print the ratios.

run.py HEARTGATE LOAD [SOAK_SECONDS]
"""

import asyncio
import base64
import json
import os
import random
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import Any
from urllib.request import Request, urlopen

import asyncpg
import numpy as np
from sealing import Vault

HERE = Path(__file__).parent
HEARTGATE, LOAD = sys.argv[1:3]
SOAK_SECONDS = int(sys.argv[3]) if len(sys.argv) > 3 else 600
CORES = len(os.sched_getaffinity(0))
ROUNDS = 5
# Enough to keep every core busy, and within the server's queue.
CALLERS = min(48 * CORES, 120)
VERIFY = "/authenticate?user_id={}"
Outcomes = dict[str, dict[str, float]]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


DATABASE, OURS, THEIRS, METRICS = (free_port() for _ in range(4))
ADMIN_KEY, MASTER_KEY = (base64.b64encode(os.urandom(32)).decode() for _ in range(2))
DATABASE_URL = f"postgres://heartgate@127.0.0.1:{DATABASE}/postgres"
os.environ.update(DATABASE_URL=DATABASE_URL, HEARTGATE_ADMIN_KEY=ADMIN_KEY, HEARTGATE_MASTER_KEY=MASTER_KEY)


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


SERVE = (HEARTGATE, "serve", "--listen", f"127.0.0.1:{OURS}", "--metrics-listen", f"127.0.0.1:{METRICS}")
UVICORN = (sys.executable, "-m", "uvicorn", "baseline:app", "--app-dir", str(HERE), "--port", str(THEIRS))


def post(path: str, body: dict[str, Any] | bytes) -> Any:  # noqa: ANN401
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    request = Request(f"http://127.0.0.1:{OURS}{path}", data, {"Authorization": f"Bearer {ADMIN_KEY}"})
    with urlopen(request) as response:
        return json.load(response)


def load(port: int, key: str, path: str, *flags: str, **options: float) -> Outcomes:
    arguments = [f"--{name}={value}" for name, value in options.items()]
    outcomes: Outcomes = json.loads(subprocess.check_output([LOAD, str(port), key, path, *flags, *arguments]))
    print(
        f"  {'baseline' if port == THEIRS else 'heartgate'} {path} {options}:",
        {k: v["count"] for k, v in outcomes.items()},
        file=sys.stderr,
    )
    return outcomes


def sql(statements: str) -> None:
    async def run() -> None:
        connection = await asyncpg.connect(DATABASE_URL)
        for statement in statements.split(";"):
            await connection.execute(statement)
        await connection.close()

    asyncio.run(run())


def enrol(first: int, users: int) -> None:
    for user in range(first, users):
        post("/users", {"id": f"u{user}"})
    sql("DELETE FROM recordings")
    assert (
        load(OURS, ADMIN_KEY, "/users/{}/recordings", users=users, recordings=users, seconds=600)["201"]["count"]
        == users
    )


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


async def add_bystanders(count: int) -> None:
    """Users with random templates, who only fill the tables and the gallery."""
    connection, vault, rng = await asyncpg.connect(DATABASE_URL), Vault(MASTER_KEY), np.random.default_rng(0)
    model, revision, size = await connection.fetchrow(
        "SELECT model, revision, length(sealed) FROM state JOIN templates USING (model)"
    )
    width = (size - 40) // 8

    def sealed(user: str) -> tuple[bytes, bytes]:
        """In release 1's form, and in today's: one sitting on the sensor `default`, as postcard writes it."""
        direction = rng.standard_normal(width - 1)
        direction /= np.linalg.norm(direction)
        old = np.concatenate([[0], direction, [1], np.zeros(width)]).astype("<f4").tobytes()
        steps = b"".join(
            varint(2 * abs(step) - (step < 0)) for step in (32767 * direction).round().astype(int).tolist()
        )
        features = varint(width - 1) + steps + struct.pack("<f?fff", 1, True, 250, rng.normal(-1.7, 0.2), 0.001)
        new = b"\x01\x07default\x01\x00" + features + b"\x00\x00"
        return vault.seal(old, "template", user, model), vault.seal(new, "sittings", user, model)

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


def memory_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def stages() -> dict[str, Any]:
    with urlopen(f"http://127.0.0.1:{METRICS}/metrics") as response:
        found = re.findall(r'stage_seconds_sum\{stage="(\w+)"\} (\S+)\n\S+ (\d+)', response.read().decode())
    return {stage: np.array([float(seconds), int(count)]) for stage, seconds, count in found}


def report(measure: str, result: str, target: str, met: bool | None) -> None:
    print(f"| {measure} | {result} | {target} | { {True: 'yes', False: '**no**', None: ''}[met] } |", flush=True)


class Bench:
    def __init__(self) -> None:
        self.key = post("/clients", {"id": "bench", "rate_limit": 2_000_000_000})["api_key"]

    def verify(self, port: int, *flags: str, **options: float) -> Outcomes:
        """Every run starts with the same short history. Only answers with a token are counted."""
        sql(
            "DELETE FROM fingerprints WHERE serial > 1; DELETE FROM lockouts; DELETE FROM tokens; VACUUM ANALYZE; CHECKPOINT"
        )
        return load(port, self.key, VERIFY, *flags, **options)

    def latency_ms(self, port: int, users: int) -> float:
        return self.verify(port, users=users, recordings=500)["200"]["median_ms"]

    def throughput(self, port: int) -> float:
        return self.verify(
            port, users=1000, recordings=6000 * CORES // (1 if port == OURS else 4), connections=CALLERS
        )["200"]["a_second"]

    def against_the_baseline(self) -> float:
        with serving(THEIRS, *UVICORN, "--workers", str(CORES), OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"):
            time.sleep(8)
            self.throughput(THEIRS)
            rounds = [
                [(self.throughput(port), self.latency_ms(port, 1000)) for port in (OURS, THEIRS)] for _ in range(ROUNDS)
            ]
        (peak, ours_ms), (their_peak, their_ms) = np.median(rounds, 0).tolist()
        doctor = json.loads(subprocess.check_output([HEARTGATE, "doctor", "--json"]))
        forward, commit = doctor["model"]["forward_ms"], doctor["database"]["commit_ms"]
        report(
            "Authentications a second",
            f"{peak / their_peak:.1f}× the baseline's ({peak:.0f} against {their_peak:.0f})",
            "≥ 4×",
            peak >= 4 * their_peak,
        )
        report(
            "Median latency, one caller",
            f"{ours_ms / their_ms:.2f} of the baseline's ({ours_ms:.2f} ms against {their_ms:.2f})",
            "≤ 0.33",
            3 * ours_ms <= their_ms,
        )
        floor = forward + commit
        report(
            "The same, against the floor",
            f"{ours_ms / floor:.1f}× (a forward pass {forward:.2f} ms, a commit {commit:.2f} ms)",
            "≤ 3×",
            ours_ms <= 3 * floor,
        )
        return float(peak)

    def under_pressure(self, peak: float) -> None:
        def offer(share: float) -> list[Outcomes]:
            options = {
                "users": 1000,
                "recordings": int(5 * peak),
                "connections": 400,
                "seconds": 4,
                "rate": round(share * peak),
            }
            return [self.verify(OURS, **options) for _ in range(ROUNDS)]

        tail, middle = sorted(
            ((run["200"]["p99_ms"], run["200"]["median_ms"]) for run in offer(0.7)), key=lambda run: run[0] / run[1]
        )[ROUNDS // 2]
        report(
            "p99 at 70% of capacity",
            f"{tail / middle:.1f}× the median ({tail:.1f} ms against {middle:.1f})",
            "≤ 5×",
            tail <= 5 * middle,
        )
        floods = offer(3)
        kept, refusal_ms = (
            median(run["200"]["a_second"] for run in floods) / peak,
            median(run["unavailable"]["median_ms"] for run in floods),
        )
        report(
            "Three times capacity", f"{kept:.0%} of peak throughput; 503s in {refusal_ms:.0f} ms", "≥ 80%", kept >= 0.8
        )

    def hidden_users(self) -> None:
        """The two kinds of claim are shuffled together, since the machine drifts by more than they could differ."""
        sql("DELETE FROM lockouts")
        claims = [(kind, user) for kind in "ux" for user in range(400)] * 3
        random.Random(0).shuffle(claims)
        stranger, connection = simulated_csv(10), HTTPConnection("127.0.0.1", OURS)
        times: dict[str, list[float]] = {"u": [], "x": []}
        for kind, user in claims:
            start = time.perf_counter()
            connection.request(
                "POST", VERIFY.format(f"{kind}{user}"), stranger, {"Authorization": f"Bearer {self.key}"}
            )
            if json.load(connection.getresponse()).get("code") == "no_match":
                times[kind].append(time.perf_counter() - start)
        ratio = median(times["x"]) / median(times["u"])
        report("Refusing an unknown id", f"{ratio:.2f}× the time to refuse a wrong person", "", None)

    def long_history(self) -> None:
        """A user with 10,000 past logins takes turns with users who have none."""
        self.verify(OURS, users=1, recordings=10_000, seconds=600)

        def ratio() -> float:
            sql("DELETE FROM fingerprints WHERE serial > 1 AND user_id <> 'u0'; DELETE FROM lockouts")
            old, new = (load(OURS, self.key, VERIFY, users=users, recordings=200)["200"] for users in (1, 200))
            return old["median_ms"] / new["median_ms"]

        slower = median(ratio() for _ in range(ROUNDS))
        report("A user with 10,000 past logins", f"{slower:.2f}× a new user's latency", "≤ 1.3×", slower <= 1.3)

    def long_files(self) -> None:
        def inspect_ms(seconds: int) -> float:
            file = simulated_csv(seconds)
            return 1e3 * median(timeit.repeat(lambda: post("/inspect", file), number=1, repeat=5))

        short, long, largest = map(inspect_ms, (30, 300, 3600))
        report("Reading 5 minutes of CSV", f"{long / short:.1f}× the time for 30 s", "linear", long <= 13 * short)
        report("Reading an hour of CSV, 16 MB", f"{largest:.0f} ms", "≤ 2 s", largest <= 2000)

    def soak(self, pid: int, peak: float) -> None:
        sizes = []
        for _ in range(10):
            load(
                OURS,
                self.key,
                VERIFY,
                "--lazily",
                users=1000,
                recordings=10**7,
                connections=32,
                seconds=SOAK_SECONDS / 10,
                rate=round(peak / 8),
            )
            sizes.append(memory_mb(pid))
        growth = sizes[-1] / sizes[1] - 1
        report(
            f"Memory over a {SOAK_SECONDS}-second soak",
            f"{sizes[1]:.0f} MB after a fifth, {sizes[-1]:.0f} MB at the end",
            "flat",
            growth < 0.03,
        )

    def with_users(self, label: str) -> tuple[float, float, float]:
        """On a fresh start: memory, and the latency of a verification and of /match."""
        with serving(OURS, *SERVE) as pid:
            before = stages()
            verify_ms = median(self.latency_ms(OURS, 100) for _ in range(ROUNDS))
            spent = {stage: total - before.get(stage, 0) for stage, total in stages().items()}
            print(
                f"  {label}, ms by stage:",
                {stage: round(float(1e3 * s / n), 3) for stage, (s, n) in spent.items() if n},
                file=sys.stderr,
            )
            return (
                memory_mb(pid),
                verify_ms,
                load(OURS, ADMIN_KEY, "/match", users=100, recordings=500)["200"]["median_ms"],
            )


def main() -> None:
    print("| Measure | Result | Target | Met |\n|---|---|---|---|")
    with serving(OURS, *SERVE):
        bench = Bench()
        enrol(0, 100)
    small_mb, small_ms, _ = bench.with_users("100 users")
    with serving(OURS, *SERVE) as pid:
        enrol(100, 1000)
        peak = bench.against_the_baseline()
        bench.under_pressure(peak)
        report(
            "Memory with 1,000 users, after all that load",
            f"{memory_mb(pid):.0f} MB",
            "≤ 350 MB",
            memory_mb(pid) <= 350,
        )
        bench.hidden_users()
        bench.long_history()
        bench.long_files()
    asyncio.run(add_bystanders(99_000))
    large_mb, large_ms, match_ms = bench.with_users("100,000 users")
    each_kb = (large_mb - small_mb) * 1024 / 99_900
    report(
        "Verification with 100,000 users",
        f"{large_ms / small_ms:.2f}× that with 100",
        "≤ 1.2×",
        large_ms <= 1.2 * small_ms,
    )
    report(
        "`/match` over 100,000 users", f"{match_ms / large_ms:.1f}× one verification", "≤ 3×", match_ms <= 3 * large_ms
    )
    report("Memory for each further user", f"{each_kb:.2f} KB", "≤ 2 KB", each_kb <= 2)
    with serving(OURS, *SERVE):
        fit_s = median(timeit.repeat(lambda: post("/sensors/default/calibrate", {}), number=1, repeat=3))
        report("Fitting a profile for 100,000 users", f"{fit_s:.1f} s", "≤ 60 s", fit_s <= 60)
    if SOAK_SECONDS:
        with serving(OURS, *SERVE) as pid:
            bench.soak(pid, peak)


with subprocess.Popen(
    [HERE.parent / "scripts/scratch-postgres", str(DATABASE)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
) as postgres:
    assert postgres.stdout and postgres.stdout.readline(), "Postgres did not start"
    main()

"""Measure Heartgate beside the Python baseline, and print a table.

run.py HEARTGATE LOAD [SOAK_SECONDS]

The two sides of each ratio are measured in turn, so that the machine's drift cancels. Only answers with a token count.
"""

import asyncio
import itertools
import json
import random
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection
from statistics import median

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from harness import ADMIN_KEY, CORES, VERIFY, Site, add_bystanders, load, postgres, simulated_csv, sql

SOAK_SECONDS = int(sys.argv[3]) if len(sys.argv) > 3 else 600
ROUNDS = 5


def report(measure: str, result: str) -> None:
    print(f"| {measure} | {result} |", flush=True)


def in_turns(one: Callable[[], float], other: Callable[[], float]) -> tuple[float, float, float]:
    """The ratio of the one to the other in the median round, and the two themselves."""
    rounds = [(one(), other()) for _ in range(ROUNDS)]
    return sorted((a / b, a, b) for a, b in rounds)[ROUNDS // 2]


def against_the_baseline(site: Site) -> None:
    with site.baseline() as port:
        site.throughput(port)
        times, ours, theirs = in_turns(site.throughput, partial(site.throughput, port))
        report("Authentications a second", f"{times:.1f}× the baseline's ({ours:.0f} against {theirs:.0f})")
        share, ours, theirs = in_turns(site.latency_ms, partial(site.latency_ms, port=port))
        report("Median latency, one caller", f"{share:.2f} of the baseline's ({ours:.2f} ms against {theirs:.2f})")
    before = site.stages()
    times, ours, floor = in_turns(site.latency_ms, lambda: sum(site.floor_ms()))
    report("The same, against the floor", f"{times:.1f}× ({ours:.2f} ms against {floor:.2f})")
    spent = {stage: total - before.get(stage, 0) for stage, total in site.stages().items()}
    print(
        "  ms by stage:", {stage: round(float(1e3 * s / n), 2) for stage, (s, n) in spent.items() if n}, file=sys.stderr
    )


def signed_captures(site: Site) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    jwk = jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True)
    site.post("/readers", {"id": "bench", "client_id": "bench", "public_key": jwk})
    der = key.private_bytes(serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    times, _, _ = in_turns(
        partial(site.latency_ms, f"--reader-key={jwt.utils.base64url_encode(der).decode()}"), site.latency_ms
    )
    report("A signed capture", f"{times:.2f}× an unsigned one's latency")


def pins(site: Site) -> None:
    key = site.post("/clients", {"id": "bank", "pin": "always", "rate_limit": 2_000_000_000})["api_key"]
    for user in range(300):
        site.post(f"/users/u{user}/pin", {"pin": "4711"})
    times, _, _ = in_turns(partial(site.latency_ms, "--pin=4711", key=key), site.latency_ms)
    report("Checking a PIN", f"{times:.2f}× one verification's latency")


def under_pressure(site: Site) -> None:
    """Each round measures the capacity anew, just before it offers a share of it."""
    slower, tails, refused, kept, refusal_ms, generator = [], [], 0.0, [], [], []
    for _ in range(ROUNDS):
        alone_ms, peak = site.latency_ms(), site.throughput()
        busy, flooded = (
            site.verify(recordings=int(5 * peak), connections=400, seconds=3, rate=round(share * peak))
            for share in (0.7, 3)
        )
        slower.append(busy["200"]["median_ms"] / alone_ms)
        tails.append(busy["200"]["p99_ms"] / busy["200"]["median_ms"])
        refused += busy.get("unavailable", {}).get("count", 0)
        kept.append(flooded["200"]["a_second"] / peak)
        refusal_ms.append(flooded["unavailable"]["median_ms"])
        generator.append(flooded["200"]["own_cores"] / CORES)
    report("At 70% of capacity", f"A median of {median(slower):.1f}× one caller's, and {refused:.0f} answers of 503")
    report("Its slowest hundredth", f"{median(tails):.1f}× that median")
    report("Throughput at three times capacity", f"{median(kept):.0%} of the peak ({min(kept):.0%} in the worst round)")
    report("A 503 under that load", f"{median(refusal_ms):.0f} ms")
    report("The load generator's share of the cores then", f"{median(generator):.0%}")
    report("Memory with 1,000 users, after all that load", f"{site.memory_mb():.0f} MB")


def hidden_users(site: Site) -> None:
    """The two kinds of claim are shuffled together, since the machine drifts by more than they could differ."""
    sql(site.name, "DELETE FROM lockouts")
    claims = [(kind, user) for kind in "ux" for user in range(400)] * 3
    random.Random(0).shuffle(claims)
    stranger, connection = simulated_csv(10), HTTPConnection("127.0.0.1", site.port)
    times: dict[str, list[float]] = {"u": [], "x": []}
    for kind, user in claims:
        start = time.perf_counter()
        connection.request("POST", VERIFY.format(f"{kind}{user}"), stranger, {"Authorization": f"Bearer {site.key}"})
        if json.load(connection.getresponse()).get("code") == "no_match":
            times[kind].append(time.perf_counter() - start)
    report(
        "Refusing an unknown id", f"{median(times['x']) / median(times['u']):.2f}× the time to refuse a wrong person"
    )


def largest_history() -> None:
    """Half the users have the most that three clients and their enrolments may leave. No replica has read it yet."""
    site, users = Site("histories", 40), 40
    with site.serving():
        for source in range(4):
            key = site.post("/clients", {"id": f"c{source}", "rate_limit": 2_000_000_000})["api_key"]
            load(site.port, key, VERIFY, users=users // 2, recordings=100 * users, connections=8, seconds=600)
        long = simulated_csv(1200)
        for user, sensor in itertools.product(range(users // 2), range(4)):
            site.post(f"/users/u{user}/recordings?sensor=s{sensor}", long)

    def first_login_ms(first: int) -> float:
        outcomes = load(site.port, site.key, VERIFY, f"--first-user={first}", users=users // 2, recordings=users // 2)
        return outcomes["200"]["median_ms"]

    rounds = []
    for _ in range(ROUNDS):
        with site.serving():
            load(site.port, site.key, "/inspect", users=users, recordings=50)
            new_ms = first_login_ms(users // 2)
            rounds.append(first_login_ms(0) / new_ms)
    report("A first login on a replica, with the largest history", f"{median(rounds):.1f}× a new user's latency")


def long_files(site: Site) -> None:
    def inspect_ms(file: bytes) -> float:
        return 1e3 * timeit.timeit(lambda: site.post("/inspect", file), number=1)

    short, long, largest = (partial(inspect_ms, simulated_csv(seconds)) for seconds in (30, 300, 3600))
    report("Reading 5 minutes of CSV", f"{in_turns(long, short)[0]:.1f}× the time for 30 s")
    report("Reading an hour of CSV, 16 MB", f"{median(largest() for _ in range(ROUNDS)):.0f} ms")


def two_leads() -> None:
    one, two = Site("one_lead", 300), Site("two_leads", 300, two_leads=True)
    with one.serving(), two.serving():
        report("A login with two leads", f"{in_turns(two.latency_ms, one.latency_ms)[0]:.2f}× one lead's latency")


def many_users() -> None:
    small, large = Site("small", 100), Site("large", 100)
    asyncio.run(add_bystanders(large, 99_900))
    sql(large.name, "VACUUM ANALYZE")

    def match_ms() -> float:
        return load(large.port, ADMIN_KEY, "/match", users=100, recordings=200)["200"]["median_ms"]

    with small.serving(), large.serving():
        assert large.post("/sensors/default/calibrate", {})["users"] == 100_000, "their templates cannot be read"
        fit_s = median(timeit.repeat(lambda: large.post("/sensors/default/calibrate", {}), number=1, repeat=3))
        times, _, _ = in_turns(large.latency_ms, small.latency_ms)
        report("Verification with 100,000 users", f"{times:.2f}× that with 100")
        report("Memory for each further user", f"{(large.memory_mb() - small.memory_mb()) * 1024 / 99_900:.2f} KB")
        report("`/match` over 100,000 users", f"{in_turns(match_ms, large.latency_ms)[0]:.1f}× one verification")
        report("Fitting a profile for 100,000 users", f"{fit_s:.1f} s")


def soak(site: Site) -> None:
    options = {"users": 1000, "recordings": 10**7, "connections": 32, "rate": round(site.throughput() / 8)}
    sizes = []
    for _ in range(10):
        load(site.port, site.key, VERIFY, "--lazily", seconds=SOAK_SECONDS / 10, **options)
        sizes.append(site.memory_mb())
    report(
        f"Memory over a {SOAK_SECONDS}-second soak", f"{sizes[1]:.0f} MB after a fifth, {sizes[-1]:.0f} MB at the end"
    )


def main() -> None:
    print("| Measure | Result |\n|---|---|")
    site = Site("usual", 1000)
    with site.serving():
        for measure in (
            against_the_baseline,
            signed_captures,
            pins,
            under_pressure,
            hidden_users,
            long_files,
        ):
            measure(site)
    two_leads()
    largest_history()
    many_users()
    if SOAK_SECONDS:
        with site.serving():
            soak(site)


if __name__ == "__main__":
    with postgres():
        main()

"""Write a few small, simulated seed files for each fuzz target into corpus/."""

import json
import math
import struct
from pathlib import Path

COUNTS = [int(900 * math.exp(-(((i % (80 + i // 170)) - 30) ** 2) / 3) + 20 * math.sin(i * i)) for i in range(700)]
PACKED = struct.pack(f"<{len(COUNTS)}h", *COUNTS)
SPACED = " ".join(map(str, COUNTS))


def atc_block(tag: bytes, body: bytes) -> bytes:
    block = tag + struct.pack("<I", len(body)) + body
    return block + struct.pack("<I", sum(block))


def edf() -> bytes:
    header = f"{'X':160}01.03.2409.00.00{768:<8}{'EDF+D':44}{7:<8}{1:<8}{2:<4}{'ECG':16}{'EDF Annotations':16}{'':176}"
    header += "".join(f"{value:<8}" * 2 for value in (-9, 9, -2048, 2047)) + f"{'':160}{100:<8}{4:<8}{'':64}"
    records = (PACKED[200 * at : 200 * at + 200] + f"+{at}\x14\x14".ljust(8, "\0").encode() for at in range(7))
    return b"\0" + header.encode() + b"".join(records)


def rows(head: str, row: str, count: int) -> bytes:
    return (head + "".join(row.format(at=at, ms=10 * at, x=x) for at, x in enumerate(COUNTS[:count]))).encode()


SAMPLED = {
    "code": {"coding": [{"code": "131329"}]},
    "valueSampledData": {"period": 10, "dimensions": 1, "data": SPACED},
}
SEEDS = {
    "table": [
        rows("time_ms,ecg\n", "{ms},{x}\n", 700),
        rows('Titel\nZeit;EKG\ns;"mV"\n', "0:{at},5;{x},25\r\n", 20),
        rows("Device,Watch\nSample Rate,512 hertz\nSampling interval: 2 ms\n", "{x},044\n", 20)
        .decode()
        .encode("utf-16"),
        rows('# {"a": {"column": ["nSeq", "A1"], "sensor": ["ECG"]}}\n', "{at}\t{x}\n", 20),
        rows("date x\n", "2024-03-01T09:00:00.{ms:03}Z 1,{ms:03}.5\n", 20),
        f"frequency,signal\n100,[{SPACED}]\n".encode(),
    ],
    "json": [json.dumps({"user_id": "a", "sample_rate": 100, "samples": [None, "1.5", *COUNTS]})[1:].encode()],
    "fhir": [json.dumps(body)[1:].encode() for body in ({"component": [SAMPLED]}, {"entry": [{"resource": SAMPLED}]})],
    "wfdb": [
        b"r 1 100 700\nr.dat 16 200/mV 12 0 0 0 0 I\n\0" + PACKED,
        b"r 2 100\nr.dat 212x2:1+4\nr.dat 212\n\0" + PACKED[:60],
    ],
    "edf": [edf()],
    "atc": [b"\4\0\0\0" + atc_block(b"fmt ", b"\1\x64\0\xf4\1\0\0\0") + atc_block(b"ecg ", PACKED)],
}

for target, seeds in SEEDS.items():
    folder = Path(__file__).with_name("corpus") / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)

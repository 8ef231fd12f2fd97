"""Fetch the data sets that PhysioNet offers openly, and lay them out with Heartgate's manifests and splits.

fetch_data.py FOLDER [SET...]

PHYSIONET_URL names a mirror. A set that is already in FOLDER is left alone, and an interrupted one goes on where it stopped.
"""

import csv
import hashlib
import io
import os
import re
import sys
from array import array
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

URL = os.environ.get("PHYSIONET_URL", "https://physionet.org/files").rstrip("/")
SPLITS = {"t": "train", "d": "dev", "x": "test"}
TRIES = 3

Row = dict[str, str]


class FetchError(Exception):
    pass


class Project:
    """One version of a PhysioNet project. It lists its own files, each with a checksum."""

    def __init__(self, path: str) -> None:
        self.url = f"{URL}/{path}"
        lines = (line.split(maxsplit=1) for line in self.download("SHA256SUMS.txt").decode().splitlines())
        self.checksums = {name: checksum for checksum, name in lines}

    def download(self, name: str, most_bytes: int | None = None) -> bytes:
        for _ in range(TRIES):
            try:
                with urlopen(f"{self.url}/{name}", timeout=60) as answer:
                    return bytes(answer.read(most_bytes))
            except (OSError, HTTPException) as error:
                cause = error
        raise FetchError(f"cannot fetch {self.url}/{name}: {cause}")

    def read(self, name: str) -> bytes:
        content = self.download(name)
        if hashlib.sha256(content).hexdigest() != self.checksums.get(name):
            raise FetchError(f"{self.url}/{name} does not have its published checksum")
        return content

    def records(self, pattern: str) -> list[str]:
        """The names, with no ending, of the headers that match."""
        names = (name.removesuffix(".hea") for name in self.checksums if name.endswith(".hea"))
        return sorted((name for name in names if re.fullmatch(pattern, name)), key=lambda name: (len(name), name))


@dataclass
class Job:
    project: Project
    folder: Path

    def each(self, records: Iterable[str], fetch: Callable[[str], Row]) -> list[Row]:
        with ThreadPoolExecutor(8) as pool:
            try:
                return list(pool.map(fetch, records))
            finally:
                pool.shutdown(cancel_futures=True)

    def write(self, name: str, content: bytes) -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_bytes(content)
        partial.rename(path)

    def copy(self, record: str) -> Row:
        """A record as it is, with its annotations."""
        for name in (record + ending for ending in (".hea", ".dat", ".atr")):
            if name in self.project.checksums and not (self.folder / name).exists():
                self.write(name, self.project.read(name))
        return {"record": f"{record}.hea"}

    def cut(self, source: str, record: str, leads: list[str], most_seconds: int | None = None) -> Row:
        """The first leads of a record of 16-bit samples, under these names. Of a longer record, the middle is kept."""
        if not (self.folder / f"{record}.hea").exists():
            lines = [line.split() for line in self.project.read(f"{source}.hea").decode().splitlines()]
            width, rate = int(lines[0][1]), int(lines[0][2])
            file, layout = lines[1][:2]
            content = self.project.read(str(Path(source).with_name(file)))
            samples = array("h", content[int(layout.partition("+")[2] or 0) :])
            frames = len(samples) // width
            kept = min(frames, most_seconds * rate) if most_seconds else frames
            rows = range((frames - kept) // 2, (frames + kept) // 2)
            values = array("h", (samples[row * width + lead] for row in rows for lead in range(len(leads))))
            stem = Path(record).name
            signals = (
                f"{stem}.dat 16 {line[2]} 16 0 0 0 0 {lead}\n" for line, lead in zip(lines[1:], leads, strict=False)
            )
            self.write(f"{record}.dat", values.tobytes())
            self.write(f"{record}.hea", f"{stem} {len(leads)} {rate} {len(rows)}\n{''.join(signals)}".encode())
        return {"record": f"{record}.hea"}


def splits_of(name: str) -> dict[int, str]:
    lines = (Path(__file__).parent / "splits" / f"{name}.txt").read_text().splitlines()[1:]
    return {number: SPLITS[letter] for number, letter in enumerate("".join(lines), 1) if letter in SPLITS}


def person(name: str, date: str = "", split: str = "test") -> Row:
    return {"person": name, "date": date, "split": split}


def ptbxl(job: Job) -> list[Row]:
    index = csv.DictReader(io.StringIO(job.project.read("ptbxl_database.csv").decode()))
    splits = splits_of("ptbxl")
    facts = {row["filename_lr"]: row for row in index if int(row["ecg_id"]) in splits}

    def fetch(source: str) -> Row:
        row = facts[source]
        who = person(row["patient_id"].removesuffix(".0"), row["recording_date"][:10], splits[int(row["ecg_id"])])
        # Everyone over 89 is listed as 300.
        about = {"age": str(min(int(float(row["age"])), 90)), "sex": ["male", "female"][int(row["sex"])]}
        return job.cut(source, source.removeprefix("records100/"), ["I", "II"]) | who | about

    return job.each(facts, fetch)


def cinc2017(job: Job) -> list[Row]:
    rhythms = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
    listed = csv.reader(job.project.read("REFERENCE-v2.csv").decode().split())
    labels, splits = {Path(name).name: rhythms[label] for name, label in listed}, splits_of("cinc2017")

    def fetch(source: str) -> Row:
        name = Path(source).name
        # A noisy record may be clean in the middle, so it stays whole.
        record = job.cut(source, source.removeprefix("training/"), ["I"], None if labels[name] == "noisy" else 20)
        return record | person(name, split=splits[int(name[1:])]) | {"rhythm": labels[name]}

    return job.each(job.project.records(r"training/A\d+/A\d+"), fetch)


def ecgiddb(job: Job) -> list[Row]:
    def fetch(record: str) -> Row:
        row = job.copy(record)
        day, month, year = re.findall(r"ECG date: (\d+)\.(\d+)\.(\d+)", (job.folder / row["record"]).read_text())[0]
        return row | person(Path(record).parent.name, f"{year}-{month}-{day}")

    records = job.project.records(r"Person_\d+/rec_\d+")
    return job.each(sorted(records, key=lambda record: Path(record).parent), fetch)


def mitdb(job: Job) -> list[Row]:
    """Records 201 and 202 are one person's."""
    return job.each(job.project.records(r"\d+"), lambda record: job.copy(record) | person(record.replace("202", "201")))


def aftdb(job: Job) -> list[Row]:
    """Each record `tNN` continues `sNN`."""
    records = job.project.records(r"learning-set/\w+")
    return job.each(records, lambda record: job.copy(record) | person(Path(record).name.replace("t", "s")))


def nsrdb(job: Job) -> list[Row]:
    """The first half hour of each day-long record. The checksum is of the whole, so it cannot be checked."""
    frames, bytes_a_frame = 30 * 60 * 128, 3

    def fetch(record: str) -> Row:
        first, *rest = job.project.read(f"{record}.hea").decode().splitlines()
        samples = job.project.download(f"{record}.dat", frames * bytes_a_frame)
        if len(samples) < frames * bytes_a_frame:
            raise FetchError(f"{job.project.url}/{record}.dat came cut short")
        job.write(f"{record}.dat", samples)
        job.write(f"{record}.hea", "\n".join([" ".join([*first.split()[:3], str(frames)]), *rest, ""]).encode())
        return {"record": f"{record}.hea"} | person(record)

    return job.each(job.project.records(r"\d+"), fetch)


def nstdb(job: Job) -> list[Row]:
    """This is noise, so it has no people and no manifest."""
    job.each(["bw", "em", "ma"], job.copy)
    return []


SETS: dict[str, tuple[str, Callable[[Job], list[Row]]]] = {
    "ecgiddb": ("ecgiddb/1.0.0", ecgiddb),
    "mitdb": ("mitdb/1.0.0", mitdb),
    "nsrdb": ("nsrdb/1.0.0", nsrdb),
    "nstdb": ("nstdb/1.0.0", nstdb),
    "aftdb": ("aftdb/1.0.0", aftdb),
    "cinc2017": ("challenge-2017/1.0.0", cinc2017),
    "ptbxl": ("ptb-xl/1.0.3", ptbxl),
}


def fetch_set(folder: Path, name: str) -> None:
    path, lay_out = SETS[name]
    print(f"Fetching {name} from {URL}/{path}", flush=True)
    job = Job(Project(path), folder / f".{name}.partial")
    job.folder.mkdir(parents=True, exist_ok=True)
    if rows := lay_out(job):
        with (job.folder / "manifest.csv").open("w", newline="") as file:
            manifest = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            manifest.writeheader()
            manifest.writerows(rows)
    if not any(job.folder.iterdir()):
        raise FetchError(f"{job.project.url} lists none of the expected records")
    job.folder.rename(folder / name)


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(SETS):
        sys.exit(f"usage: fetch_data.py FOLDER [SET...], where a set is one of {', '.join(SETS)}")
    folder = Path(sys.argv[1])
    try:
        for name in sys.argv[2:] or SETS:
            if not (folder / name).exists():
                fetch_set(folder, name)
    except FetchError as error:
        sys.exit(f"fetch_data.py: {error}. Run it again to go on.")


if __name__ == "__main__":
    main()

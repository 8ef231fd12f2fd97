"""`make data`, against a few of the real records that are served on loopback in PhysioNet's layouts."""

import csv
import hashlib
import json
import shutil
import subprocess
import threading
from array import array
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from conftest import BINARY, DATA, ENVIRONMENT, ROOT

SETS = ["ecgiddb", "mitdb", "aftdb", "nsrdb", "cinc2017", "ptbxl"]
RHYTHMS = {"normal": "N", "af": "A", "other": "O", "noisy": "~"}


def manifest(folder):
    with (folder / "manifest.csv").open() as file:
        return [{name: value for name, value in row.items() if name != "normal"} for row in csv.DictReader(file)]


def chosen(name):
    rows = manifest(DATA / name)
    return [row for at, row in enumerate(rows) if at % (len(rows) // 4) == 0 or row["record"] == "202.hea"]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def publish(site):
    for name in ("ecgiddb", "mitdb", "aftdb", "nstdb"):
        records = ["bw.hea", "em.hea", "ma.hea"] if name == "nstdb" else [row["record"] for row in chosen(name)]
        for file in (file for record in records for file in (DATA / name).glob(record.replace(".hea", ".*"))):
            write(site / name / "1.0.0" / file.relative_to(DATA / name), file.read_bytes())

    for row in chosen("nsrdb"):
        name, signal = row["person"], "{0}.dat 212 0 12 0 0 0 0 ECG{1}\n"
        packed = (DATA / "nsrdb" / f"{name}.dat").read_bytes()
        if " 212 " not in (DATA / "nsrdb" / row["record"]).read_text():
            packed = b"".join((sample & 0xFFF).to_bytes(3, "little") for sample in array("h", packed))
        write(site / f"nsrdb/1.0.0/{name}.dat", packed * 2)
        write(
            site / f"nsrdb/1.0.0/{name}.hea",
            f"{name} 2 128 460800 8:04:00\n{signal.format(name, 1)}{signal.format(name, 2)}",
        )

    project, labels = site / "challenge-2017/1.0.0", ""
    for row in chosen("cinc2017"):
        name, samples = row["person"], (DATA / "cinc2017" / row["record"]).with_suffix(".dat").read_bytes()
        margin = bytes(3000 if len(samples) == 12_000 and row["rhythm"] != "noisy" else 0)
        header = f"{name} 1 300 {len(samples) // 2 + len(margin)}\n{name}.mat 16+24 1000/mV 16 0 0 0 0 ECG\n"
        write(project / "training" / row["record"], header)
        write((project / "training" / row["record"]).with_suffix(".mat"), bytes(24) + margin + samples + margin)
        labels += f"{name},{RHYTHMS[row['rhythm']]}\n"
    write(project / "REFERENCE-v2.csv", labels)

    project, index = site / "ptb-xl/1.0.3", "ecg_id,patient_id,age,sex,recording_date,filename_lr\n"
    for row in chosen("ptbxl"):
        source = Path("records100") / row["record"].removesuffix(".hea")
        samples = (DATA / "ptbxl" / row["record"]).with_suffix(".dat").read_bytes()
        signals = "".join(
            f"{source.name}.dat 16 1000.0(0)/mV 16 0 0 0 0 {lead}\n" for lead in ["I", "II", *["V1"] * 10]
        )
        write(project / f"{source}.hea", f"{source.name} 12 100 1000\n{signals}")
        write(project / f"{source}.dat", b"".join(samples[at : at + 4] + bytes(20) for at in range(0, 4000, 4)))
        age, sex = 300 if row["age"] == "90" else row["age"], int(row["sex"] == "female")
        index += f"{int(source.name[:5])},{row['person']}.0,{age}.0,{sex},{row['date']} 09:17:34,{source}\n"
    write(project / "ptbxl_database.csv", index)

    for project in site.glob("*/*"):
        files = [file for file in project.rglob("*") if file.is_file()]
        sums = (f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.relative_to(project)}\n" for file in files)
        write(project / "SHA256SUMS.txt", "".join(sums))


def inspected(record):
    answer = json.loads(subprocess.run([BINARY, "inspect", "--json", record], capture_output=True).stdout)
    return [answer.get(field) for field in ("code", "duration_s", "heart_rate", "beats", "quality")]


def test_make_data_lays_the_sets_out_as_ours_and_goes_on_after_a_damaged_download(tmp_path):
    if not all((DATA / name).is_dir() for name in [*SETS, "nstdb"]):
        pytest.skip("the real data sets are not there")
    site, folder = tmp_path / "site", tmp_path / "my data"
    publish(site)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = ENVIRONMENT | {"PHYSIONET_URL": f"http://127.0.0.1:{server.server_port}"}
        make = partial(subprocess.run, ["make", "data", f"DATA={folder}"], cwd=ROOT, env=environment, text=True)

        write(site / "mitdb/1.0.0/202.dat", b"damaged")
        failed = make(capture_output=True)
        assert failed.returncode and "202.dat does not have its published checksum" in failed.stderr
        assert not (folder / "mitdb").exists()
        shutil.copy(DATA / "mitdb/202.dat", site / "mitdb/1.0.0")
        make(check=True)
        server.shutdown()

    assert (folder / "mitdb/202.atr").exists() and (folder / "nstdb/em.dat").exists()
    for name in SETS:
        assert manifest(folder / name) == chosen(name)
        for row in chosen(name):
            assert inspected(folder / name / row["record"]) == inspected(DATA / name / row["record"])

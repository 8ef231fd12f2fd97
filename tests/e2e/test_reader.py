"""heartgate-reader against the real server. A pseudo-terminal is its sensor, and a file its lock. No hardware is tried."""

import contextlib
import csv
import itertools
import os
import queue
import re
import signal
import subprocess
import threading
import time
import tty
from pathlib import Path

import numpy
import pytest
import requests
from conftest import ADMIN_KEY, BINARY, DATA, ENVIRONMENT, Server, eventually, free_port, tool
from sketch import running_sketch

# READER may name an emulator and another build.
READER = os.environ.get("READER", str(BINARY.with_name("heartgate-reader"))).split()


class Sensor:
    """Prints what the sketch does, five times as fast. Between recordings, a lead is off."""

    def __init__(self, port):
        self.port, self.seconds, self.rate = port, queue.Queue(), 250
        self.plug_in()

    def plug_in(self):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.port.symlink_to(os.ttyname(theirs))
        self.is_pulled = threading.Event()
        self.thread = threading.Thread(target=self.print_to, args=(ours, theirs), daemon=True)
        self.thread.start()

    def print_to(self, ours, theirs):
        while not self.is_pulled.wait(0.2):
            lines = ["!"] * self.rate if self.seconds.empty() else self.seconds.get()
            text = "".join(f"{line}\r\n" for line in [f"# Sample rate: {len(lines)} Hz", *lines]).encode()
            while text and not self.is_pulled.is_set():
                try:
                    text = text[os.write(ours, text) :]
                except BlockingIOError:
                    time.sleep(0.02)
        os.close(ours)
        os.close(theirs)

    def pull_cable(self):
        self.is_pulled.set()
        self.thread.join()
        self.port.unlink(missing_ok=True)

    def touch(self, rows, rate=250):
        for start in range(0, len(rows) - rate + 1, rate):
            self.seconds.put([",".join(map(str, row)) for row in rows[start : start + rate]])


def readings(recording):
    """A simulated recording, as the board's converter would give it."""
    return [[round(512 + 300 * float(mv)) for mv in line.split(",")[1:]] for line in recording.read_text().split()[1:]]


class Door:
    def __init__(self, server, folder, *options, **client):
        self.folder, self.settings, self.process = folder, folder / "heartgate-reader.toml", None
        self.sensor, self.lock = Sensor(folder / "tty"), folder / "lock"
        key = server.client("door", require_signed=True, **client)
        init = self.command(
            "init", "r1", "--client", "door", "--key", key, "--url", server.url, "--port", "tty", *options
        )
        admin = {"HEARTGATE_URL": server.url, "HEARTGATE_ADMIN_KEY": ADMIN_KEY, "PATH": f"{BINARY.parent}:/bin"}
        admin |= {} if server.authority is True else {"HEARTGATE_CA_CERT": server.authority}
        self.register = lambda: subprocess.run(init.stdout, shell=True, env=admin, check=True)
        lock = (
            """["sh", "-c", 'echo "open for $HEARTGATE_USER" >> lock'], close = ["sh", "-c", "echo closed >> lock"]"""
        )
        self.set('["true"], close = ["true"]', lock)

    def set(self, old, new):
        text = self.settings.read_text()
        assert old in text
        self.settings.write_text(text.replace(old, new))

    def command(self, *args, typed=""):
        return subprocess.run(
            [*READER, *args], cwd=self.folder, env=ENVIRONMENT, input=typed, capture_output=True, text=True
        )

    def start(self):
        self.display, self.seen = self.folder / "display", 0
        with self.display.open("w") as display:
            self.process = subprocess.Popen(
                [*READER, "run"], cwd=self.folder, env=ENVIRONMENT, stdin=subprocess.PIPE, stdout=display, text=True
            )

    def shows(self, pattern):
        """Waits for a line after the last that was waited for."""
        try:
            found = eventually(lambda: re.compile(pattern).search(self.display.read_text(), self.seen))
        except AssertionError:
            pytest.fail(f"it never showed {pattern!r}, but:\n{self.display.read_text()}")
        self.seen = found.end()
        return found[0]

    def visit(self, rows, rate=250):
        self.shows("Touch both electrodes to begin|Now touch")
        self.sensor.touch(rows, rate)

    def type(self, text):
        print(text, file=self.process.stdin, flush=True)

    def openings(self):
        return re.findall("open for (.*)", self.lock.read_text())

    def is_locked(self):
        return self.lock.read_text().endswith("closed\n")


@pytest.fixture
def make_door(tmp_path):
    doors = []

    def make(server, *options, is_registered=True, **client):
        doors.append(door := Door(server, tmp_path, *options, **client))
        door.set("open_seconds = 5", "open_seconds = 1")
        if is_registered:
            door.register()
        return door

    yield make
    for door in doors:
        door.sensor.pull_cable()
        if door.process:
            door.process.terminate()
            door.process.wait()


def enrol(server, user_id, rows, rate=250):
    leads = dict(zip(["I", "II"], numpy.transpose(rows).tolist(), strict=False))
    server.admin("POST", "/users", json={"id": user_id})
    server.admin("POST", f"/users/{user_id}/recordings", json={"leads": leads, "sample_rate": rate})


def real_people(name):
    """For each `test` person in turn, the headers of their recordings."""
    if not (DATA / name).is_dir():
        pytest.skip(f"the data set {name} is not in {DATA}")
    with (DATA / name / "manifest.csv").open() as manifest:
        rows = sorted((row["person"], row["record"]) for row in csv.DictReader(manifest) if row["split"] == "test")
    return [[DATA / name / record for _, record in group] for _, group in itertools.groupby(rows, lambda row: row[0])]


def real_readings(header, leads):
    signals = int(header.read_text().split()[1])
    return numpy.fromfile(header.with_suffix(".dat"), "<i2").reshape(-1, signals)[:, :leads].tolist()


@pytest.mark.parametrize("name, leads, rate", [("ecgiddb", 1, 500), ("ptbxl", 2, 100)])
def test_a_real_owner_gets_in_and_a_real_stranger_with_her_pin_does_not(server, make_door, name, leads, rate):
    """It shows that real signals get through the reader whole. Two visits are no measure of accuracy."""
    owner, *others, thief = [records for records in real_people(name) if len(records) > 1][:7]
    if leads == 2:
        server.admin("PUT", "/sensors/default", json={"leads": ["I", "II"]})
    for number, records in enumerate([owner, *others]):
        enrol(server, f"u{number}", real_readings(records[0], leads), rate)
    server.admin("POST", "/sensors/default/calibrate")
    server.admin("POST", "/users/u0/pin", json={"pin": "4711"})
    door = make_door(server, pin="always")
    door.start()
    for record, answer in (owner[1], "Welcome, u0"), (thief[0], "Not recognised"):
        door.visit(real_readings(record, leads), rate)
        door.shows("Enter your PIN")
        door.type("4711")
        door.shows(answer)
    assert door.openings() == ["u0"] and door.is_locked()
    assert server.admin("GET", "/audit?outcome=accepted")["items"][0]["detail"]["reader"] == "r1"


def test_it_advises_takes_an_id_and_a_pin_and_stays_small(server, make_door, ecg):
    user = "a|b=c"
    enrol(server, user, readings(ecg(1)))
    server.admin("POST", f"/users/{user}/pin", json={"pin": "4711"})
    door = make_door(server, pin="always")
    door.set('user_id = "never"', 'user_id = "required"')
    door.start()
    door.shows("Show your card")
    door.type(user)
    door.visit(readings(ecg(1, 2)))
    door.shows(r"\d of 7 beats")
    for pin, answer in ("47", "That is no id or PIN"), ("9071", "Not recognised"), ("4711", "Welcome"):
        door.shows("Enter your PIN")
        door.type(pin)
        door.shows(answer)
    door.shows("The door is locked(?s:.*)Show your card")
    door.type("$(touch hacked)")
    door.visit(readings(ecg(1, 3)))
    door.shows("That is no id or PIN")
    assert door.openings() == [user] and not (door.folder / "hacked").exists()
    assert "4711" not in door.display.read_text()
    if len(READER) == 1:
        assert int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{door.process.pid}/status").read_text())[1]) < 20_000


def test_through_each_fault_the_door_stays_locked_says_why_and_recovers(make_door, ecg, tmp_path):
    listen = "--listen", f"127.0.0.1:{free_port()}"
    server = Server(tmp_path, *listen)
    try:
        enrol(server, "ann", readings(ecg(1)))
        door = make_door(server)
        door.start()
        door.visit(readings(ecg(1, 2)))
        door.shows(r"\d of 7 beats")
        door.sensor.pull_cable()
        door.shows("Out of service: the sensor on tty: cannot be opened")
        door.sensor.seconds = queue.Queue()
        door.sensor.plug_in()

        door.shows("Touch both electrodes to begin")
        server.process.send_signal(signal.SIGSTOP)
        door.sensor.touch(readings(ecg(1, 3)))
        door.shows("Out of service: the server did not answer in time")
        server.process.send_signal(signal.SIGCONT)
        server.stop()
        door.visit(readings(ecg(1, 4)))
        door.shows("Out of service: cannot reach the server")
        assert not door.openings()

        server = Server(tmp_path, *listen)
        door.visit(readings(ecg(1, 5)))
        door.shows("Welcome, ann")
    finally:
        server.process.send_signal(signal.SIGCONT)
        server.stop()


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_ended_while_the_door_is_open_it_leaves_it_locked(server, make_door, ecg, end):
    enrol(server, "ann", readings(ecg(1)))
    door = make_door(server)
    door.set("open_seconds = 1", "open_seconds = 60")
    door.start()
    door.visit(readings(ecg(1, 2)))
    door.shows("The door is open")
    assert not door.is_locked()
    door.process.send_signal(end)
    started = time.monotonic()
    eventually(door.is_locked)
    assert time.monotonic() - started < 59, "it only locked when the time was up"


@pytest.mark.parametrize("option", ["--audience", "--issuer"])
def test_a_token_that_is_meant_for_another_does_not_open(server, make_door, ecg, option):
    server.enrol("ann", ecg(1))
    door = make_door(server, option, "another")
    played = door.command("play", ecg(1, 2))
    assert played.returncode == 3 and "the token is not valid" in played.stdout, played
    assert server.admin("GET", "/audit?outcome=accepted")["items"] and not door.openings()


def test_over_tls_it_trusts_the_sites_own_authority_and_check_names_each_fault(make_door, ecg, tmp_path):
    def certificate(name, *options):
        files = "-keyout", tmp_path / f"{name}.key", "-out", tmp_path / f"{name}.crt"
        new = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1"]
        subprocess.run([tool("openssl"), *new, "-subj", f"/CN={name}", *files, *options], check=True)
        return str(files[3]), str(files[1])

    (authority, authority_key), (stranger, _) = certificate("authority"), certificate("stranger")
    leaf = "-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"
    cert, key = certificate("server", "-CA", authority, "-CAkey", authority_key, *leaf)
    server = Server(tmp_path, authority=authority, HEARTGATE_TLS_CERT=cert, HEARTGATE_TLS_KEY=key)
    try:
        server.enrol("ann", ecg(1))
        door = make_door(server, "--ca-cert", stranger, is_registered=False)
        assert "FAILED  server: cannot reach the server: invalid peer certificate" in door.command("check").stdout
        door.set(stranger, authority)
        assert "FAILED  server: it does not know this reader" in door.command("check").stdout
        door.register()
        checked = door.command("check", "--open")
        assert checked.returncode == 0 and door.openings() == [""] and door.is_locked(), checked
        assert "Welcome, ann" in door.command("play", ecg(1, 2), "--user", "ann").stdout
        door.sensor.pull_cable()
        door.set('"echo closed >> lock"', '"exit 1"')
        checked = door.command("check")
        assert checked.returncode == 1 and re.findall(r"FAILED +(\w+)", checked.stdout) == ["sensor", "lock"]
    finally:
        server.stop()


@pytest.mark.parametrize("leads, reading", [(1, "0"), (2, "0,0")])
def test_it_reads_the_sketch_on_a_simulated_chip(server, make_door, tmp_path, leads, reading):
    with running_sketch(tmp_path, leads) as printed:
        lines = list(itertools.islice(printed, 503))
    assert lines == ["# Sample rate: 250 Hz", *[reading] * 250] * 2 + ["# Sample rate: 250 Hz"]

    door = make_door(server)
    door.sensor.pull_cable()
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    door.sensor.port.symlink_to(os.ttyname(theirs))
    with (
        running_sketch(tmp_path, leads) as printed,
        subprocess.Popen([*READER, "check"], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as check,
    ):
        for line in itertools.takewhile(lambda _: check.poll() is None, printed):
            with contextlib.suppress(BlockingIOError):
                os.write(ours, f"{line}\r\n".encode())
        assert "ok      sensor: 250 samples a second, not touched" in check.stdout.read()


def test_the_command_line_signs_with_the_readers_key_and_each_clients_attempts_are_counted(make_door, ecg, tmp_path):
    metrics = f"127.0.0.1:{free_port()}"
    server = Server(tmp_path, HEARTGATE_METRICS_LISTEN=metrics)
    try:
        server.enrol("ann", ecg(1))
        door = make_door(server)
        key = re.search(r"hg_client_[^\"]+", door.settings.read_text())[0]
        command = [BINARY, "authenticate", ecg(1, 2), "--user", "ann", "--url", server.url, "--key", key]
        assert "unsigned" in subprocess.run(command, capture_output=True, text=True).stderr
        subprocess.run([*command, "--reader", "r1", "--reader-key", door.settings.with_suffix(".pem")], check=True)
        counted = requests.get(f"http://{metrics}/metrics").text
        for outcome in "unsigned", "accepted":
            assert f'heartgate_client_attempts_total{{client="door",outcome="{outcome}"}} 1' in counted
    finally:
        server.stop()

"""What an ops team deploys: the manifests, the alert rules, the Dockerfile, and a rolling restart."""

import base64
import os
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import kubernetes_validate
import pytest
import requests
import yaml
from conftest import BINARY, ROOT, Server, free_port, tool


@pytest.mark.parametrize("overlay", ["base", "gpu"])
def test_the_manifests_fit_the_kubernetes_schemas(overlay):
    built = subprocess.run([tool("kubectl"), "kustomize", ROOT / "deploy" / overlay], check=True, capture_output=True)
    resources = {resource["kind"]: resource for resource in yaml.safe_load_all(built.stdout)}
    for resource in resources.values():
        kubernetes_validate.validate(resource, kubernetes_validate.latest_version(), strict=True)
    [container] = resources["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert ("nvidia.com/gpu" in container["resources"]["limits"]) == (overlay == "gpu")
    settings = subprocess.run([BINARY, "serve", "--help"], capture_output=True, text=True).stdout
    assert all(
        variable["name"] in settings for variable in container["env"] if variable["name"].startswith("HEARTGATE")
    )


def test_the_alert_rules_fire_when_they_should():
    subprocess.run([tool("promtool"), "check", "config", ROOT / "deploy/prometheus.yaml"], check=True)
    subprocess.run([tool("promtool"), "test", "rules", ROOT / "deploy/alerts.test.yaml"], check=True)


def test_the_dockerfile_is_lint_free():
    subprocess.run([tool("hadolint"), ROOT / "docker/Dockerfile"], check=True)


PROXY = """
defaults
  mode http
  retries 0
  timeout connect 5s
  timeout client 30s
  timeout server 30s
  timeout check 2s
listen heartgate
  bind 127.0.0.1:{}
  option httpchk GET /readyz
  default-server check inter 100ms fall 1 rise 1
  server a 127.0.0.1:{}
  server b 127.0.0.1:{}
"""


@pytest.fixture
def database():
    """The port of a Postgres of its own."""
    port = free_port()
    with subprocess.Popen(
        [ROOT / "scripts/scratch-postgres", str(port)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as postgres:
        assert postgres.stdout.readline()
        yield port


def through(port):
    return {
        "DATABASE_URL": f"postgres://heartgate@127.0.0.1:{port}/postgres",
        "HEARTGATE_MASTER_KEY": base64.b64encode(bytes(32)),
    }


def test_it_serves_through_a_pgbouncer_with_its_defaults(tmp_path, request, database, ecg):
    port = free_port()
    (tmp_path / "pgbouncer.ini").write_text(
        f"[databases]\npostgres = host=127.0.0.1 port={database} user=heartgate\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
    )
    as_user = ["--user", "nobody"] if os.geteuid() == 0 else []
    pooler = subprocess.Popen([tool("pgbouncer"), *as_user, tmp_path / "pgbouncer.ini"])
    request.addfinalizer(pooler.kill)
    server = Server(tmp_path, **through(port))
    request.addfinalizer(server.stop)
    server.enrol("ann", ecg(1))
    assert server.token(server.client("door"), ecg(1, 2))


def test_restarting_two_replicas_in_turn_under_load_fails_no_request(tmp_path, request, database):
    haproxy = tool("haproxy")
    front, *ports = (free_port() for _ in range(3))
    subprocess.run(
        [BINARY, "simulate", tmp_path, "--people", "4", "--recordings", "300", "--seconds", "10"], check=True
    )
    settings = through(database)

    def start(port):
        (tmp_path / str(port)).mkdir(exist_ok=True)
        replica = Server(tmp_path / str(port), "--listen", f"127.0.0.1:{port}", "--drain-seconds", "1", **settings)
        request.addfinalizer(replica.process.kill)
        return replica

    replicas = [start(port) for port in ports]
    people = sorted(tmp_path.glob("simulated-*"))
    for person in people:
        replicas[0].enrol(person.name, person / "1.csv")
    headers = {"Authorization": f"Bearer {replicas[0].client('door', rate_limit=1_000_000)}"}
    (tmp_path / "proxy").write_text(PROXY.format(front, *ports))
    subprocess.run([haproxy, "-f", tmp_path / "proxy", "-c"], check=True)
    proxy = subprocess.Popen([haproxy, "-f", tmp_path / "proxy"])
    request.addfinalizer(proxy.kill)
    while socket.socket().connect_ex(("127.0.0.1", front)):
        assert proxy.poll() is None
        time.sleep(0.05)

    restarted = threading.Event()

    def load(person):
        statuses, url = [], f"http://127.0.0.1:{front}/authenticate?user_id={person.name}"
        with requests.Session() as session:
            for take in range(2, 601):
                statuses.append(session.post(url, (person / f"{take}.csv").read_bytes(), headers=headers).status_code)
                if restarted.wait(0.04):
                    return statuses
        raise AssertionError("the recordings ran out before the restarts were over")

    with ThreadPoolExecutor(len(people)) as pool:
        loads = pool.map(load, people)
        for replica, port in zip(replicas, ports, strict=True):
            replica.stop()
            start(port)
            time.sleep(1)
        restarted.set()
        assert {status for statuses in loads for status in statuses} == {200}
    assert "/authenticate" in replicas[0].log.read_text()

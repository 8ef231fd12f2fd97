"""Webhooks, to receivers on loopback. The specification's own library checks each signature."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests
from conftest import ADMIN_KEY, BINARY, ROOT, Server, eventually, free_port, press, shot, sign_in
from playwright.sync_api import expect
from standardwebhooks import Webhook, WebhookVerificationError


class Receiver(ThreadingHTTPServer):
    """It answers with `status`. While that is None, it does not answer."""

    def __init__(self, status):
        super().__init__(("127.0.0.1", 0), Handler)
        self.status, self.posts, self.has_ended = status, [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/a-secret-path"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def add_to(self, server, **more):
        made = server.admin("POST", "/webhooks", json={"url": self.url, **more})
        self.id, self.secret = made["id"], made["secret"]
        return self

    def events(self):
        """Those that it took, each once."""
        taken = [(headers, body) for status, headers, body in self.posts if status == 204]
        return list(
            {headers["webhook-id"]: Webhook(self.secret).verify(body, headers) for headers, body in taken}.values()
        )

    def types(self):
        return sorted(event["type"] for event in self.events())


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["content-length"])), self.server.status
        self.server.posts.append((status, dict(self.headers), body))
        if status is None:
            return self.server.has_ended.wait()
        self.send_response(status)
        self.send_header("location", self.server.url)
        self.end_headers()
        self.wfile.write(b"" if status == 204 else b"a private reply")

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    made = []
    yield lambda status=204: made.append(Receiver(status)) or made[-1]
    for one in made:
        one.has_ended.set()
        one.shutdown()


def test_each_event_arrives_signed_although_another_receiver_hangs(server, receiver, ecg):
    server.enrol("ann", ecg(1))
    server.admin("POST", "/users/ann/pin", json={"pin": "4711"})
    door, bank = server.client("door"), server.client("bank", pin="always")
    hanging, alarm = receiver(None).add_to(server), receiver().add_to(server, events=["user.locked"])
    everything = receiver().add_to(server)

    server.admin("POST", "/users", json={"id": "bob"})
    assert server.authenticate(door, ecg(1, 2), user_id="ann").ok
    assert server.authenticate(door, ecg(1, 2), user_id="ann").json()["code"] == "replayed"
    assert server.send_pin(bank, server.authenticate(bank, ecg(2), user_id="ann"), "4711").status_code == 403
    while server.authenticate(door, ecg(3), user_id="ann").status_code != 429:
        pass
    eventually(lambda: alarm.types() and hanging.posts)
    eventually(lambda: server.admin("GET", "/webhooks")["items"][2]["waiting"] == 0)
    assert [(event["type"], event["data"]["user_id"]) for event in alarm.events()] == [("user.locked", "ann")]
    assert set(everything.types()) == {
        "admin.changed",
        "attempt.accepted",
        "attempt.refused",
        "attempt.replayed",
        "user.locked",
    }
    [theft] = [event for event in everything.events() if event["data"]["reason"] == "implausible_with_pin"]
    assert theft["data"] in server.admin("GET", "/audit")["items"] and theft["timestamp"] == theft["data"]["at"]

    _, headers, body = alarm.posts[0]
    with pytest.raises(WebhookVerificationError):
        Webhook(everything.secret).verify(body, headers)
    shown = json.dumps([server.admin("GET", path) for path in ("/webhooks", "/audit")]) + server.log.read_text()
    assert alarm.secret.removeprefix("whsec_") not in shown and "a-secret-path" not in server.log.read_text()


def test_what_a_failing_receiver_missed_arrives_after_a_kill_whichever_replica_wrote_it(receiver, tmp_path):
    port = free_port()
    with subprocess.Popen(
        [ROOT / "scripts/scratch-postgres", str(port)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as postgres:
        postgres.stdout.readline()
        shared = {
            "DATABASE_URL": f"postgres://heartgate@127.0.0.1:{port}/postgres",
            "HEARTGATE_MASTER_KEY": "A" * 43 + "=",
        }

        def replica(name):
            (tmp_path / name).mkdir()
            return Server(tmp_path / name, **shared)

        replicas = [replica("a"), replica("b")]
        try:
            hub = receiver(500).add_to(replicas[0])
            for number in range(40):
                replicas[number % 2].admin("POST", "/users", json={"id": f"u{number}"})
            eventually(lambda: replicas[1].admin("GET", "/webhooks")["items"][0]["failing_since"])
            for killed in replicas:
                killed.process.kill()
                killed.process.wait()
            hub.status, replicas = 204, [replica("c"), replica("d")]
            eventually(lambda: {event["data"]["user_id"] for event in hub.events()} >= {f"u{n}" for n in range(40)})
            eventually(lambda: not replicas[0].admin("GET", "/webhooks")["items"][0]["failing_since"])
        finally:
            for one in replicas:
                one.process.kill()


def test_the_command_line_tests_a_webhook_and_neither_follows_a_redirect_nor_shows_a_reply(server, receiver):
    def webhooks(*args):
        command = [BINARY, "webhooks", *args, "--url", server.url, "--key", ADMIN_KEY]
        return subprocess.run(command, capture_output=True, text=True)

    hub = receiver(307)
    made = json.loads(webhooks("add", hub.url, "--event", "user.locked", "--json").stdout)
    tested = webhooks("test", made["id"])
    assert tested.returncode == 1 and "redirects are not followed" in tested.stderr and len(hub.posts) == 1
    assert "private reply" not in tested.stderr + webhooks().stdout + server.log.read_text()
    hub.status, hub.secret = 204, made["secret"]
    assert webhooks("test", made["id"]).returncode == 0 and hub.types() == ["webhook.test"]
    assert webhooks("delete", made["id"]).returncode == 0 and not server.admin("GET", "/webhooks")["items"]
    for wrong, cause in ({"url": "file:///etc/passwd"}, "http://"), ({"url": hub.url, "events": ["x"]}, "user.locked"):
        answer = requests.post(f"{server.url}/webhooks", json=wrong, headers={"Authorization": f"Bearer {ADMIN_KEY}"})
        assert answer.status_code == 422 and cause in answer.text


def test_the_console_adds_a_webhook_and_shows_that_it_fails(page, receiver):
    hub = receiver(503)
    sign_in(page)
    page.get_by_role("link", name="Webhooks").click()
    press(page, "Add webhook")
    page.get_by_label("URL").fill(hub.url)
    page.get_by_label("An admin changes something").uncheck()
    press(page.get_by_role("dialog"), "Add webhook")
    hub.secret = page.locator(".secret").inner_text()
    press(page, "Done")
    press(page, "Send a test")
    expect(page.get_by_role("cell", name="Failing")).to_contain_text("It answered 503")
    expect(page.get_by_role("button", name="Send a test")).to_be_focused()
    shot(page, "webhooks")
    hub.status = 204
    page.keyboard.press("Enter")
    expect(page.get_by_role("cell", name="Working")).to_be_visible()
    assert hub.types() == ["webhook.test"]

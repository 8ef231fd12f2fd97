"""gRPC, through a client that grpcio generates from the contract."""

import importlib
import itertools
import subprocess
import sys

import grpc
import jwt
import pytest
import requests
from conftest import ADMIN_KEY, BINARY, ROOT
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_tools import protoc


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    out = tmp_path_factory.mktemp("generated")
    arguments = [f"-I{ROOT}/proto", f"--python_out={out}", f"--grpc_python_out={out}", "heartgate/v1/heartgate.proto"]
    assert protoc.main(["protoc", *arguments]) == 0
    sys.path.append(str(out))
    return [importlib.import_module(f"heartgate.v1.heartgate_{name}") for name in ("pb2", "pb2_grpc")]


@pytest.fixture
def call(server, generated, ecg):
    server.enrol("ann", ecg(1))
    door = server.client("door")

    def send(*messages, key=door):
        sent = [generated[0].AuthenticateRequest(**message) for message in messages]
        metadata = [("authorization", f"Bearer {key}")]
        try:
            if len(sent) == 1:
                return stub.Authenticate(sent[0], metadata=metadata)
            return stub.AuthenticateStream(iter(sent), metadata=metadata)
        except grpc.RpcError as error:
            return error.code().name, dict(error.trailing_metadata())["heartgate-code"]

    with grpc.insecure_channel(server.url.removeprefix("http://"), [("grpc.enable_http_proxy", 0)]) as channel:
        stub = generated[1].AuthenticatorStub(channel)
        send.key = door
        send.unary = lambda name, **fields: getattr(stub, name)(
            getattr(generated[0], f"{name}Request")(**fields), metadata=[("authorization", f"Bearer {door}")]
        )
        send.live = lambda messages: stub.AuthenticateLive(
            (generated[0].AuthenticateRequest(**message) for message in messages),
            metadata=[("authorization", f"Bearer {door}")],
        )
        yield send


def whole(path, **claim):
    samples = [float(line.split(",")[-1]) for line in path.read_text().splitlines()[1:]]
    return {"sample_rate": 250, "samples": samples, **claim}


def streamed(path, **claim):
    samples = whole(path)["samples"]
    return [{"sample_rate": 250, **claim}, *({"samples": samples[at : at + 25]} for at in range(0, len(samples), 25))]


def test_a_recording_and_a_stream_get_tokens(call, ecg):
    for answer in call(whole(ecg(1, 2), user_id="ann")), call(*streamed(ecg(1, 3))):
        assert (answer.user_id, answer.token_type, answer.expires_in) == ("ann", "Bearer", 300)
        assert answer.access_token.count(".") == 2


def test_the_same_rules_hold(call, server, ecg):
    assert call(*streamed(ecg(1), user_id="ann")) == ("PERMISSION_DENIED", "replayed")
    assert call(whole(ecg(0))) == ("INVALID_ARGUMENT", "poor_signal")
    assert call(whole(ecg(1, 2), user_id="")) == ("INVALID_ARGUMENT", "invalid_request")
    assert call(*streamed(ecg(1, 2)), {"user_id": "bob"}) == ("INVALID_ARGUMENT", "invalid_request")
    assert call({"sample_rate": 250, "samples": [float("inf")]}) == ("INVALID_ARGUMENT", "invalid_recording")
    for _ in range(4):
        assert call(whole(ecg(2), user_id="ann")) == ("PERMISSION_DENIED", "no_match")
    assert call(whole(ecg(1, 2), user_id="ann")) == ("RESOURCE_EXHAUSTED", "locked")
    assert len(server.admin("GET", "/audit?action=verify")["items"]) == 6


def test_the_same_keys_and_limits_hold(call, server, ecg):
    assert call(whole(ecg(1, 2)), key="wrong") == ("UNAUTHENTICATED", "invalid_key")
    assert call(whole(ecg(1, 2)), key=ADMIN_KEY) == ("PERMISSION_DENIED", "forbidden")
    assert call(*[{"sample_rate": 250, "samples": [0.5] * 500_000}] * 9) == ("RESOURCE_EXHAUSTED", "too_large")
    slow = server.client("slow", rate_limit=1)
    assert call(whole(ecg(1, 2)), key=slow).user_id == "ann"
    assert call(whole(ecg(1, 3)), key=slow) == ("RESOURCE_EXHAUSTED", "rate_limited")


def test_a_live_stream_gets_progress_and_then_one_verdict_whoever_is_claimed(call, server, ecg):
    *progress, verdict = call.live(streamed(ecg(1, 2), user_id="ann"))
    seconds = [update.progress.seconds for update in progress]
    assert verdict.verdict.user_id == "ann" and progress[-1].progress.text == "Done"
    assert seconds == sorted(seconds) and 5 < seconds[-1] <= 8

    # It stops on the signal's quality: a claim that can never match takes just as long.
    looks = []
    with pytest.raises(grpc.RpcError) as refusal:
        looks.extend(update.progress.seconds for update in call.live(streamed(ecg(1, 2), user_id="nobody")))
    assert looks == seconds and dict(refusal.value.trailing_metadata())["heartgate-code"] == "no_match"
    assert len(server.admin("GET", "/audit?action=verify")["items"]) == 2


def test_a_live_stream_that_is_cut_short_endless_or_contradicts_itself_is_refused(call, ecg):
    def code(messages):
        with pytest.raises(grpc.RpcError) as refusal:
            list(call.live(messages))
        return dict(refusal.value.trailing_metadata())["heartgate-code"]

    assert code(streamed(ecg(1, 2))[:20]) == "poor_signal"
    assert code(itertools.repeat({"sample_rate": 250, "samples": [0.0] * 250})) == "poor_signal"
    assert code([*streamed(ecg(1, 2))[:5], {"user_id": "ann"}]) == "invalid_request"
    assert code([]) == "invalid_recording"


def test_the_standard_health_service_answers_without_a_key(server):
    with grpc.insecure_channel(server.url.removeprefix("http://"), [("grpc.enable_http_proxy", 0)]) as channel:
        health, serving = health_pb2_grpc.HealthStub(channel), health_pb2.HealthCheckResponse.SERVING
        assert health.Check(health_pb2.HealthCheckRequest()).status == serving
        assert next(health.Watch(health_pb2.HealthCheckRequest(service="heartgate.v1.Authenticator"))).status == serving
        with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
            health.Check(health_pb2.HealthCheckRequest(service="other"))


def test_every_way_in_takes_a_capture_and_when_it_is_required_nothing_else(call, server, ecg):
    server.admin("PATCH", "/clients/door", json={"require_signed": True})
    key = server.reader("r1", "door")

    def capture(take):
        answer = requests.post(f"{server.url}/challenges", headers={"Authorization": f"Bearer {call.key}"}).json()
        return jwt.encode(whole(ecg(1, take), challenge=answer["challenge"]), key, "ES256", {"kid": "r1"})

    assert call(whole(ecg(1, 2))) == call(*streamed(ecg(1, 2))) == ("PERMISSION_DENIED", "unsigned")
    with pytest.raises(grpc.RpcError, match="only signed captures"):
        list(call.live(streamed(ecg(1, 2))))

    bound, pieces = {"nonce": "n-1", "authorization_details": '[{"type": "door"}]'}, capture(3)
    for answer in (
        call({"capture": capture(2), **bound}),
        call({"capture": pieces[:1000], **bound}, {"capture": pieces[1000:]}),
        # The samples are someone else's, and only the capture is judged.
        list(call.live([*streamed(ecg(2), **bound), {"capture": capture(4)}]))[-1].verdict,
    ):
        claims = jwt.decode(answer.access_token, options={"verify_signature": False})
        assert [claims[name] for name in ("sub", "reader", *bound)] == ["ann", "r1", "n-1", [{"type": "door"}]]
    assert call({"capture": pieces}) == ("PERMISSION_DENIED", "unsigned")


def refusal_of(action, *args, **fields):
    with pytest.raises(grpc.RpcError) as refusal:
        action(*args, **fields)
    return dict(refusal.value.trailing_metadata()) | {"status": refusal.value.code().name}


def test_a_live_signed_attempt_takes_its_pin_and_a_refused_one_its_confirmation(call, server, ecg):
    server.admin("PATCH", "/clients/door", json={"pin": "always"})
    pin, key = server.admin("POST", "/users/ann/pin", json={})["pin"], server.reader("r1", "door")
    capture = jwt.encode(
        whole(ecg(1, 2), challenge=call.unary("CreateChallenge").challenge), key, "ES256", {"kid": "r1"}
    )
    asked = refusal_of(list, call.live([*streamed(ecg(1, 2), capture_follows=True), {"capture": capture}]))
    assert (asked["status"], asked["heartgate-code"]) == ("PERMISSION_DENIED", "pin_required")
    attempt = asked["heartgate-attempt"]
    for typed, status in ("1234", "PERMISSION_DENIED"), ("12", "INVALID_ARGUMENT"):
        assert refusal_of(call.unary, "CheckPin", attempt=attempt, pin=typed)["status"] == status
    claims = jwt.decode(
        call.unary("CheckPin", attempt=attempt, pin=pin).access_token, options={"verify_signature": False}
    )
    assert [claims[name] for name in ("sub", "amr", "reader")] == ["ann", ["ecg", "pin", "mfa"], "r1"]
    for gone in attempt, "\0":
        assert refusal_of(call.unary, "CheckPin", attempt=gone, pin=pin)["status"] == "NOT_FOUND"

    server.admin("PATCH", "/clients/door", json={"pin": "off", "learn": True})
    attempt = refusal_of(list, call.live(streamed(ecg(2), user_id="ann")))["heartgate-attempt"]
    call.unary("ConfirmAttempt", attempt=attempt)
    assert server.admin("GET", "/users/ann")["failures"] == 0
    assert refusal_of(call.unary, "ConfirmAttempt", attempt=attempt)["status"] == "NOT_FOUND"


def test_two_leads_are_sent_whole_streamed_or_live(call, server, tmp_path):
    subprocess.run([BINARY, "simulate", tmp_path, "--people", "1", "--leads", "I,II"], check=True)
    first, *later = sorted((tmp_path / "simulated-001").iterdir())
    admin = {"Authorization": f"Bearer {ADMIN_KEY}"}
    requests.put(f"{server.url}/sensors/clinic", json={"leads": ["I", "II"]}, headers=admin).raise_for_status()
    requests.post(
        f"{server.url}/users/ann/recordings?sensor=clinic", first.read_bytes(), headers=admin
    ).raise_for_status()
    requests.patch(f"{server.url}/clients/door", json={"sensor": "clinic"}, headers=admin).raise_for_status()

    def messages(path, size, names=("I", "II")):
        rows = [[float(cell) for cell in line.split(",")[1:]] for line in path.read_text().splitlines()[1:]]
        packets = (zip(*rows[at : at + size], strict=True) for at in range(0, len(rows), size))
        leads = ({name: {"samples": lead} for name, lead in zip(names, packet, strict=False)} for packet in packets)
        return [{"sample_rate": 250, "user_id": "ann", "leads": packet} for packet in leads]

    assert call(*messages(later[0], 10_000, ["I"])) == ("INVALID_ARGUMENT", "missing_lead")
    assert call(*messages(later[0], 10_000)).user_id == "ann"
    assert call(*messages(later[1], 25)).user_id == "ann"
    *progress, verdict = call.live(messages(later[2], 25))
    assert verdict.verdict.user_id == "ann" and progress[-1].progress.seconds < 15

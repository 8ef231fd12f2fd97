"""gRPC, through a client that grpcio generates from the contract."""

import importlib
import sys

import grpc
import pytest
from conftest import ADMIN_KEY, ROOT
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
        requests = [generated[0].AuthenticateRequest(**message) for message in messages]
        metadata = [("authorization", f"Bearer {key}")]
        try:
            if len(requests) == 1:
                return stub.Authenticate(requests[0], metadata=metadata)
            return stub.AuthenticateStream(iter(requests), metadata=metadata)
        except grpc.RpcError as error:
            return error.code().name, dict(error.trailing_metadata())["heartgate-code"]

    with grpc.insecure_channel(server.url.removeprefix("http://"), [("grpc.enable_http_proxy", 0)]) as channel:
        stub = generated[1].AuthenticatorStub(channel)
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

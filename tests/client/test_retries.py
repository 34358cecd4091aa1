import json

import pytest

from forematch.client import ConnectionFailed, InvalidInput, ServiceError, Unavailable
from forematch.problems import Problem
from tests.support.data import fleet
from tests.support.gateway import lose_reply, relay, reply
from tests.support.http import Session
from tests.support.processes import free_port

SERVERS = fleet([[x] for x in range(5)])
AWAY = Problem("store_unavailable", "Redis is away.").document()


@pytest.fixture
def client(connect, gateway):
    return connect(gateway.url)


@pytest.fixture
def session(http):
    return Session.create(http, SERVERS, policy="greedy")


def test_a_lost_reply_does_not_take_a_second_server(client, gateway, session):
    gateway.faults += [lose_reply]
    assignment = client.assign(session.id, [0])
    assert session.items("assignments") == [assignment]
    first, second = gateway.calls
    assert first.body == second.body


def test_a_lost_reply_to_a_batch_takes_no_more_servers(client, gateway, session):
    gateway.faults += [lose_reply]
    results = client.assign_all(session.id, [{"location": [0]}, {"location": [0]}])
    assert len(results) == 2 and session.items("assignments") == results


def test_a_lost_reply_does_not_make_a_second_session(client, gateway):
    gateway.faults += [lose_reply]
    made = client.create_session(SERVERS, policy="greedy")
    assert [call.body["id"] for call in gateway.calls[:2]] == [made["id"]] * 2


def test_a_deletion_whose_reply_was_lost_succeeds(client, gateway, session, http):
    gateway.faults += [lose_reply, relay, lose_reply]
    client.remove_server(session.id, "s0")
    client.delete_session(session.id)
    assert len(gateway.calls) == 4 and http.get(session.path).status_code == 404


def test_passing_refusals_are_waited_out(client, gateway, session):
    gateway.faults += [reply(503, AWAY), reply(502, b"<html>Bad gateway</html>")]
    assert client.assign(session.id, [0])["sequence"] == 1
    assert len(gateway.calls) == 3


def test_retry_after_is_obeyed_or_ends_the_call_if_past_the_deadline(connect, gateway, session):
    busy = Problem("overloaded", "Busy.").document()
    gateway.faults += [reply(429, busy, retry_after="1"), reply(429, busy, retry_after="3600")]
    with pytest.raises(Unavailable) as caught:
        connect(gateway.url).assign(session.id, [0])
    first, second = gateway.calls
    assert second.time - first.time >= 1
    assert (caught.value.code, caught.value.ids) == ("overloaded", [first.body["id"]])


def test_a_lasting_refusal_is_not_retried(client, gateway, session):
    with pytest.raises(InvalidInput):
        client.assign(session.id, [0, 0])
    assert len(gateway.calls) == 1


def test_only_the_requests_with_passing_problems_are_sent_again(client, gateway, session):
    def fail_after_two(exchange):
        body = exchange.call.body
        done = json.loads(exchange.forward(body | {"requests": body["requests"][:2]}).read())["results"]
        exchange.answer(200, json.dumps({"results": [*done, AWAY, AWAY]}).encode())

    gateway.faults += [fail_after_two]
    results = client.assign_all(session.id, [{"location": [x]} for x in range(4)])
    assert [(each["sequence"], each["server_id"]) for each in results] == [(x + 1, f"s{x}") for x in range(4)]
    assert gateway.calls[1].body["requests"] == gateway.calls[0].body["requests"][2:]


def test_a_creation_that_fails_is_repeated_only_if_its_problem_may_pass(client, gateway):
    def failed(code):
        return reply(200, {"state": "failed", "error": Problem(code, "It failed.").document()})

    gateway.faults += [failed("solver_failed")]
    assert client.create_session(SERVERS, policy="greedy")["state"] == "ready"
    gateway.faults += [failed("solve_timeout")]
    with pytest.raises(ServiceError) as caught:
        client.create_session(SERVERS)
    assert caught.value.code == "solve_timeout"


def test_the_deadline_ends_the_retries_and_leaves_the_ids(connect):
    client = connect(f"http://127.0.0.1:{free_port()}", deadline=0.2)
    with pytest.raises(ConnectionFailed) as caught:
        client.assign_all("any", [{"id": "mine", "location": [0]}, {"location": [0]}])
    assert len(caught.value.ids) == 2 and caught.value.ids[0] == "mine"


def test_events_resume_after_a_cut_and_end_with_the_session(client, gateway, session):
    def cut_inside_the_third(exchange):
        response, text = exchange.forward(), b""
        chunks = response.iter_bytes()
        while b"id: 4" not in text:
            text += next(chunks)
        response.close()
        exchange.answer(200, text[: text.index(b"id: 3") + 45], {"content-type": "text/event-stream"})

    session.assign_all([[0]] * 4)
    gateway.faults += [cut_inside_the_third]
    events = client.events(session.id)
    assert [next(events).data["sequence"] for _ in range(4)] == [1, 2, 3, 4]
    assert gateway.calls[1].headers["last-event-id"] == "2"
    session.delete()
    assert list(events) == []


def test_events_resume_from_the_last_id_even_if_a_gap_has_lowered_it(client, gateway, session):
    large = 2**53 - 1
    frames = (
        f"id: {large}\nevent: server_removed\ndata: {{}}\n\n",
        'id: 0\nevent: gap\ndata: {"reason": "unknown_event_id", "missed": null}\n\n',
    )
    session.assign_all([[0]] * 2)
    gateway.faults += [reply(200, frame.encode(), content_type="text/event-stream") for frame in frames]
    events = client.events(session.id)
    assert [next(events).id for _ in frames] == [large, 0]
    assert [next(events).data["sequence"] for _ in range(2)] == [1, 2]
    assert [call.headers.get("last-event-id") for call in gateway.calls] == [None, str(large), "0"]
    session.delete()
    assert list(events) == []


def test_the_key_is_sent_and_another_programs_answer_is_named(connect, gateway):
    gateway.faults += [reply(200, b"<html>Welcome</html>")]
    with pytest.raises(ServiceError) as caught:
        connect(gateway.url, api_key="secret\n").session("any")
    assert caught.value.code == "unexpected_answer"
    assert gateway.calls[0].headers["authorization"] == "Bearer secret"


def test_a_lost_reply_repeats_no_joint_batch_and_no_outcome(client, gateway, session):
    gateway.faults += [lose_reply, relay, lose_reply]
    first, _ = jobs = client.assign_all(
        session.id, [{"location": [0.4]}, {"location": [0]}], matching="joint"
    )
    client.release(session.id, first["server_id"], first["request_id"], outcome="declined")
    assert len(gateway.calls) == 4 and session.items("assignments") == jobs
    assert session.get()["outcomes"] == {"completed": 0, "declined": 1, "cancelled": 0}

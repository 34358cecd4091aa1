"""The checker passes a true history, and notices each kind of breach that is planted in one."""

import copy
import dataclasses
import struct
from collections import defaultdict

import pytest

from forematch.store.keys import session_keys
from tests.faults.checker import violations
from tests.faults.clients import JOB_SITUATIONS
from tests.faults.history import Absence, Job, State
from tests.faults.load import Load
from tests.support.processes import wait_until


@pytest.fixture(scope="module")
def recorded(service):
    """A session that does not look ahead, and one that does."""
    with Load(service, seed=3, policies=("greedy", "guided"), clients=2, backends=0) as load:
        load.advance(120)
        load.reach(*JOB_SITUATIONS)
    return [(load.histories[session.id], State.read(session)) for session in load.sessions]


@pytest.fixture
def run(recorded):
    return copy.deepcopy(recorded[0])


@pytest.fixture
def ahead(recorded):
    return copy.deepcopy(recorded[1])


def kinds(history, state):
    return {violation.partition(":")[0] for violation in violations(history, state)}


def two_jobs_of_one_server(state):
    by_server = defaultdict(list)
    for assignment in state.assignments:
        by_server[assignment["server_id"]].append(assignment)
    return next(jobs for jobs in by_server.values() if len(jobs) > 1)[:2]


def rewrite(history, assignment, **fields):
    """Change an assignment both where it is stored and in what the clients were told."""
    for record in (assignment, *history.jobs[assignment["request_id"]].answers):
        record.update(fields)


def a_next_job(state):
    return next(each for each in state.assignments if each["queued"])


def test_a_true_history_passes(recorded):
    for history, state in recorded:
        assert len(state.assignments) == len(history.jobs) > 120
        assert any(len(job.answers) > 1 for job in history.jobs.values())
        assert violations(history, state) == []


def test_a_second_open_job_is_caught_even_if_the_store_and_the_clients_agree(run):
    history, state = run
    first, second = [each for each in state.assignments if not history.jobs[each["request_id"]].released][:2]
    rewrite(history, second, server_id=first["server_id"])
    found = kinds(history, state)
    assert "two jobs" in found and "changed" not in found


def test_a_job_that_began_before_the_last_was_released_is_caught(run):
    history, state = run
    first, second = (history.jobs[each["request_id"]] for each in two_jobs_of_one_server(state))
    first.release_sent_at = first.released_at = second.answered_at + 0.001
    assert kinds(history, state) == {"two jobs"}


def test_a_job_that_began_elsewhere_than_the_last_ended_is_caught(run):
    history, state = run
    first, _ = two_jobs_of_one_server(state)
    history.jobs[first["request_id"]].drop_off = {"lat": 0.0, "lon": 0.0}
    assert kinds(history, state) == {"two jobs"}


def test_a_next_job_in_a_session_that_did_not_ask_is_caught(ahead):
    history, state = ahead
    state.session["lookahead_seconds"] = 0
    assert kinds(history, state) == {"unasked next job"}


def test_a_third_job_is_caught(ahead):
    history, state = ahead
    second = a_next_job(state)
    third = second | {"request_id": "third"}
    job = history.jobs[second["request_id"]]
    history.jobs["third"] = dataclasses.replace(job, id="third", answers=[third])
    state.assignments.insert(second["sequence"], third)
    assert "three jobs" in kinds(history, state)


def test_a_second_job_that_is_not_marked_as_next_is_caught(ahead):
    history, state = ahead
    rewrite(history, a_next_job(state), queued=False)
    assert "two jobs" in kinds(history, state)


def test_a_next_job_for_a_free_server_is_caught(ahead):
    history, state = ahead
    rewrite(history, state.assignments[0], queued=True)
    assert kinds(history, state) == {"next to nothing", "wrong start"}


def test_a_next_job_that_is_kept_after_its_release_is_caught(ahead):
    history, state = ahead
    declined = next(job for job in history.jobs.values() if job.outcome == "declined")
    next(server for server in state.servers if server["status"] == "busy")["next_request_id"] = declined.id
    assert kinds(history, state) == {"wrong job"}


def test_an_excluded_server_that_was_sent_is_caught(run):
    history, state = run
    job = next(job for job in history.jobs.values() if "exclude" in job.limits)
    job.limits["exclude"].append(job.server_id)
    assert kinds(history, state) == {"excluded"}


@pytest.mark.parametrize(("began", "resumed", "found"), [(-1, 1, {"paused"}), (1, 1, set()), (-1, -1, set())])
def test_a_server_is_wrongly_sent_only_if_it_was_paused_throughout(run, began, resumed, found):
    history, state = run
    job = history.jobs["c0-1"]
    times = (job.sent_at + began * 1e-6, job.answered_at + resumed * 1e-6)
    history.absences.append(Absence(job.server_id, False, *times))
    assert kinds(history, state) == found


def test_a_server_that_was_sent_after_it_left_is_caught(ahead):
    history, state = ahead
    next(absence for absence in history.absences if absence.left).began_at = 0
    assert kinds(history, state) == {"gone"}


def test_a_server_that_is_back_after_it_left_is_caught(ahead):
    history, state = ahead
    gone = next(absence for absence in history.absences if absence.left)
    state.servers[0]["id"] = gone.server_id
    assert kinds(history, state) == {"wrong fleet"}


@pytest.mark.parametrize("paused", [True, False])
def test_a_lost_pause_and_a_lost_resumption_are_caught(ahead, paused):
    history, state = ahead
    next(server for server in state.servers if server["paused"] == paused)["paused"] = not paused
    assert kinds(history, state) == {"wrong pause"}


def test_a_decline_that_was_counted_twice_is_caught(run):
    history, state = run
    state.session["outcomes"]["declined"] += 1
    assert kinds(history, state) == {"wrong outcomes"}


def test_a_lost_assignment_is_caught_even_if_the_count_agrees(run):
    history, state = run
    lost = state.assignments.pop()
    state.session["assigned"] -= 1
    assert f"lost: {lost['request_id']}" in violations(history, state)


def test_a_changed_assignment_is_caught(run):
    history, state = run
    state.assignments[5]["distance"] += 1
    assert kinds(history, state) == {"changed"}


def test_a_repeat_with_another_answer_is_caught(run):
    history, state = run
    next(job for job in history.jobs.values() if len(job.answers) > 1).answers[-1]["server_id"] = "other"
    assert kinds(history, state) == {"changed"}


def test_a_lost_release_is_caught(run):
    history, state = run
    next(server for server in state.servers if server["status"] == "free").update(
        status="busy", request_id="x"
    )
    assert "wrong job" in kinds(history, state)


@pytest.mark.parametrize(
    ("field", "kind"),
    [("assigned", "wrong sequence"), ("free", "wrong counts"), ("total_distance", "wrong total")],
)
def test_a_wrong_ledger_is_caught(run, field, kind):
    history, state = run
    state.session[field] += 5
    assert kinds(history, state) == {kind}


def test_a_total_past_the_bound_is_caught(ahead):
    history, state = ahead
    state.session["certificate"]["bound"] = state.session["total_distance"] - 1
    assert kinds(history, state) == {"past the bound"}


def test_believed_dirt_a_lost_position_and_a_server_that_a_view_overlooks_are_caught(service, shared_redis):
    load = Load(service, policies=("greedy",), clients=1, backends=0, tracked=True).start()
    wait_until(lambda: load.tally["feeds"] > 3)
    load.stop()
    session = load.sessions[0]
    history, state = load.histories[session.id], State.read(session)
    assert violations(history, state) == []
    skipped = history.feeds[1].skipped.pop()
    assert kinds(history, state) == {"wrong skips"}
    history.feeds[1].skipped.append(skipped)
    first, *_, last = (each for each in state.assignments if each["server_id"] == "marker 0")
    rewrite(history, last, server_location=first["server_location"])
    state.servers[-1]["location"] = first["server_location"]
    assert [text[:13] for text in violations(history, state)].count("lost position") == 2

    # A record that changes with no entry in the log is one that the view never hears of.
    key, slot = f"forematch:{{{session.id}}}:servers", struct.pack("<d", len(state.servers) - 1)
    record = shared_redis.client.hget(key, slot)
    shared_redis.client.hset(key, slot, record.replace(struct.pack("<d", 50), struct.pack("<d", 51)))
    assert [text[:22] for text in load.overlooked()] == ["overlooked: parked 499"]


def test_a_redis_that_goes_back_in_time_is_caught(service, shared_redis):
    with Load(service, policies=("greedy",), clients=1, backends=0) as load:
        pass
    session, client = load.sessions[0], shared_redis.client
    earlier = {key: client.dump(key) for key in session_keys(session.id) if client.exists(key)}
    place = {"lat": 48.1, "lon": 11.5}
    job = load.histories[session.id].jobs["late"] = Job("late", place, place)
    job.note(session.assign(place, id="late"))
    for key, dump in earlier.items():
        client.restore(key, 0, dump, replace=True)
    assert load.violations() == ["lost: late"]

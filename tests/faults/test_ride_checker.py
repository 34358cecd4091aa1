"""The checker of rides passes a true history, and notices each kind of breach that is planted in one."""

import copy
from datetime import datetime, timedelta

import pytest

from tests.faults.ride_checker import ride_violations
from tests.faults.ride_history import RideHistory, RideState, Told
from tests.support.rides import START, RideSession


@pytest.fixture(scope="module")
def recorded(service):
    """Each ride is named for what happens to it."""
    session = RideSession.on_a_line(service.http, [0, 100, 200, 300, 400], rides={"max_wait_seconds": 200})
    history = RideHistory(cancelled_first={"born cancelled"})

    def book(ride_id, place, **fields):
        history.sent.add(ride_id)
        history.told.append(Told("book", None, session.book(ride_id, place, place, **fields)))

    def step(ride_id, name, server_id=None):
        history.told.append(Told(name, server_id, session.step(ride_id, name, server_id)))

    session.step("born cancelled", "cancel")
    book("born cancelled", 0)
    book("completed", 0)
    book("declined", 100)
    book("handed over", 300)
    book("unserved", 0, tags=["submarine"], pickup_at=START + 300)
    session.at(1)
    for name in ("accept", "pickup", "dropoff"):
        step("completed", name, "s0")
    step("declined", "decline", "s1")
    history.handed_to["handed over"].add("s4")
    history.told.append(Told("hand over", "s4", session.amend("handed over", server_id="s4")))
    history.told.append(Told("amend", None, session.amend("handed over", metadata={"by": "desk"})))
    step("handed over", "pickup", "s4")
    session.at(2)
    step("declined", "cancel")
    session.at(1000)
    return history, RideState.read(session)


@pytest.fixture
def run(recorded):
    return copy.deepcopy(recorded)


def kinds(history, state):
    return {violation.partition(":")[0] for violation in ride_violations(history, state)}


def versions(state, ride_id):
    return [data for kind, data in state.events if kind == "ride" and data["id"] == ride_id]


def stored(state, ride_id):
    return next(ride for ride in state.rides if ride["id"] == ride_id)


def rewrite(history, state, ride_id, version, **fields):
    """Change one version of a ride wherever it appears, so that the store and the clients agree."""
    for ride in (*versions(state, ride_id), *state.rides, *(told.ride for told in history.told)):
        if (ride["id"], ride["version"]) == (ride_id, version):
            ride.update(fields)


def drop_release(state, ride):
    state.events = [each for each in state.events if each[1].get("ended_request_id") != ride["request_id"]]


def later(shown, seconds):
    return (datetime.fromisoformat(shown) + timedelta(seconds=seconds)).isoformat()


def test_a_true_history_passes(recorded):
    history, state = recorded
    assert [ride["status"] for ride in state.rides] == [
        "cancelled",
        "completed",
        "cancelled",
        "aboard",
        "unserved",
    ]
    assert ride_violations(history, state) == []


def test_a_lost_ride_is_caught_even_if_its_events_and_the_counts_agree(run):
    history, state = run
    state.rides.remove(stored(state, "unserved"))
    state.events = [each for each in state.events if each[1].get("id") != "unserved"]
    state.session["ride_counts"]["unserved"] = 0
    assert kinds(history, state) == {"lost ride", "lost change"}


def test_a_ride_that_nobody_booked_is_caught(run):
    history, state = run
    history.sent.remove("completed")
    assert kinds(history, state) == {"never booked"}


def test_an_answer_that_no_event_bears_out_is_caught(run):
    history, state = run
    next(told for told in history.told if told.call == "amend").ride["metadata"] = None
    assert kinds(history, state) == {"lost change"}


def test_a_change_without_an_event_is_caught(run):
    history, state = run
    stored(state, "completed")["dropoff"] = [1]
    assert kinds(history, state) == {"untold change"}


@pytest.mark.parametrize("call", ["accept", "pickup", "dropoff", "decline", "cancel", "hand over"])
def test_a_step_that_was_acknowledged_and_did_nothing_is_caught(run, call):
    history, state = run
    history.told.append(Told(call, None if call == "cancel" else "s4", versions(state, "completed")[1]))
    assert kinds(history, state) == {"no effect"}


def test_a_gap_in_the_versions_is_caught(run):
    history, state = run
    versions(state, "unserved")[1]["version"] += 1
    assert kinds(history, state) == {"gap"}


def test_a_gap_in_the_events_is_caught(run):
    history, state = run
    state.events.insert(0, ("gap", {"reason": "past_retention"}))
    assert kinds(history, state) == {"lost events"}


@pytest.mark.parametrize(("version", "status"), [(1, "completed"), (2, "cancelled"), (2, "scheduled")])
def test_a_change_that_is_not_in_the_table_or_changes_nothing_is_caught(run, version, status):
    history, state = run
    rewrite(history, state, "unserved", version, status=status)
    assert kinds(history, state) == {"wrong change"}


def test_two_drivers_are_caught(run):
    history, state = run
    drop_release(state, versions(state, "handed over")[1])
    assert kinds(history, state) == {"two drivers"}


@pytest.mark.parametrize("ride_id", ["completed", "declined"])
def test_a_driver_who_was_not_released_with_the_ride_is_caught(run, ride_id):
    history, state = run
    drop_release(state, versions(state, ride_id)[1])
    assert "held driver" in kinds(history, state)


def test_a_driver_who_is_still_held_at_the_end_is_caught(run):
    history, state = run
    state.servers[0]["request_id"] = stored(state, "completed")["request_id"]
    assert kinds(history, state) == {"held driver"}


def test_a_ride_whose_driver_lacks_its_job_at_the_end_is_caught(run):
    history, state = run
    state.servers[4]["request_id"] = None
    assert kinds(history, state) == {"no job"}


def test_two_rides_on_one_job_are_caught(run):
    history, state = run
    other = versions(state, "completed")[1]
    rewrite(history, state, "handed over", 2, server_id=other["server_id"], request_id=other["request_id"])
    assert "no job" in kinds(history, state)


def test_a_second_open_job_is_caught(run):
    history, state = run
    at, assignment = next((at, data) for at, (kind, data) in enumerate(state.events) if kind == "assignment")
    state.events.insert(at + 1, ("assignment", assignment | {"request_id": "second"}))
    assert kinds(history, state) == {"too many jobs"}


def test_a_server_that_is_asked_after_it_declined_is_caught(run):
    history, state = run
    rewrite(history, state, "declined", 4, server_id="s1")
    assert "asked again" in kinds(history, state)


def test_a_lost_cancellation_is_caught(run):
    history, state = run
    history.cancelled_first.add("completed")
    assert kinds(history, state) == {"lost cancellation"}


def test_a_timer_that_never_fired_is_caught(run):
    history, state = run
    *_, waiting, unserved = versions(state, "unserved")
    state.events.remove(("ride", unserved))
    stored(state, "unserved").update(waiting)
    state.session["ride_counts"].update(unserved=0, waiting=1)
    assert kinds(history, state) == {"lost timer"}


def test_a_timer_that_fired_early_is_caught(run):
    history, state = run
    rewrite(history, state, "unserved", 3, ended_at=later(stored(state, "unserved")["ended_at"], -0.001))
    assert kinds(history, state) == {"early timer"}


@pytest.mark.parametrize(("version", "name", "seconds"), [(2, "offered_at", 199), (3, "accepted_at", 20)])
def test_what_a_timer_should_have_prevented_is_caught(run, version, name, seconds):
    history, state = run
    too_late = later(stored(state, "completed")[name], seconds)
    rewrite(history, state, "completed", version, **{name: too_late})
    assert kinds(history, state) == {"late timer"}


def test_wrong_counts_are_caught(run):
    history, state = run
    state.session["ride_counts"]["completed"] += 1
    assert kinds(history, state) == {"wrong ride counts"}

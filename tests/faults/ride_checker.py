"""Checks what a session's clients were told of rides against its events and its final state."""

from collections import Counter, defaultdict
from datetime import datetime
from itertools import pairwise

WITH_A_DRIVER = ("offered", "accepted", "aboard")
AWAITING_A_TIMER = ("scheduled", "waiting", "offered")
_FROM_AN_OFFER = ("waiting", "offered", "accepted", "aboard", "completed", "cancelled")
# Every change of status that the API allows. None stands for a ride that is new.
NEXT_STATUSES = {
    None: ("scheduled", "waiting", "cancelled", "unserved"),
    "scheduled": ("waiting", "offered", "accepted", "cancelled"),
    "waiting": ("scheduled", "offered", "accepted", "cancelled", "unserved"),
    "offered": _FROM_AN_OFFER,
    "accepted": _FROM_AN_OFFER,
    "aboard": ("completed",),
}
AMENDABLE = ("pickup", "pickup_at", "dropoff", "metadata")
_UNVERSIONED = ("expected_pickup_at", "expected_dropoff_at", "reason")
# What a ride may have come to once the service has acknowledged each of these.
_STATUSES_AFTER = {
    "accept": ("accepted", "aboard", "completed"),
    "pickup": ("aboard", "completed"),
    "dropoff": ("completed",),
    "cancel": ("cancelled",),
}
MOST_JOBS_A_SERVER = 2


def _ms(shown):
    return round(1000 * datetime.fromisoformat(shown).timestamp())


def _deadline_ms(ride):
    return _ms(ride["pickup_at"] or ride["booked_at"]) + round(1000 * ride["max_wait_seconds"])


def versioned(ride):
    """All of a ride that changes only with its version."""
    return {name: value for name, value in ride.items() if name not in _UNVERSIONED}


def is_allowed(before, after):
    """Whether one version of a ride may follow another. `before` is None for a new ride."""
    if before and (before["status"], before["server_id"]) == (after["status"], after["server_id"]):
        return before["status"] in NEXT_STATUSES and any(before[name] != after[name] for name in AMENDABLE)
    return after["status"] in NEXT_STATUSES.get(before and before["status"], ())


def _check_versions(ride_id, versions):
    numbers = [ride["version"] for ride in versions]
    if numbers != list(range(1, len(versions) + 1)):
        yield f"gap: the events of {ride_id} have the versions {numbers}"
    for before, after in pairwise([None, *versions]):
        if not is_allowed(before, after):
            yield f"wrong change: {ride_id} went from {before and before['status']} to {after['status']}"


def _check_times(ride_id, versions, handed_to):
    """No timer fires early, and nothing is done that a timer should have prevented."""
    for before, after in pairwise(versions):
        change = (before["status"], after["status"])
        is_accepted = change == ("offered", "accepted")
        is_from_a_round = change == ("waiting", "offered") and after["server_id"] not in handed_to
        if after["status"] == "unserved" and _ms(after["ended_at"]) < _deadline_ms(after):
            yield f"early timer: {ride_id} was given up before its time"
        if is_accepted and _ms(after["accepted_at"]) >= _ms(before["offer_expires_at"]):
            yield f"late timer: {ride_id} was accepted after its offer had run out"
        if is_from_a_round and _ms(after["offered_at"]) >= _deadline_ms(after):
            yield f"late timer: {ride_id} was offered after its latest pickup"


def _check_stored(history, state, versions_of):
    stored = {ride["id"]: ride for ride in state.rides}
    for ride_id in {told.ride["id"] for told in history.told} | versions_of.keys():
        if ride_id not in stored:
            yield f"lost ride: {ride_id}"
    for ride_id, ride in stored.items():
        if ride_id not in history.sent:
            yield f"never booked: {ride_id}"
        if [versioned(last) for last in versions_of.get(ride_id, [])[-1:]] != [versioned(ride)]:
            yield f"untold change: {ride_id} is not as its last event showed it"
        if ride["status"] in AWAITING_A_TIMER:
            yield f"lost timer: {ride_id} is still {ride['status']}"
        if ride_id in history.cancelled_first and (ride["status"], ride["version"]) != ("cancelled", 1):
            yield f"lost cancellation: {ride_id} was not born cancelled"
    counts = Counter(ride["status"] for ride in state.rides)
    if counts != Counter(state.session["ride_counts"]):
        yield f"wrong ride counts: {state.session['ride_counts']}, for {dict(counts)}"


def _has_taken_effect(told, versions):
    ride = told.ride
    if told.call == "hand over":  # Its answer is read afterwards, when the offer may already have run out.
        return any(each["server_id"] == told.server_id for each in versions[: ride["version"]])
    if told.call == "decline":
        return told.server_id in ride["passed_over"] and ride["server_id"] != told.server_id
    is_own = told.server_id is None or told.server_id == ride["server_id"]
    return is_own and ride["status"] in _STATUSES_AFTER.get(told.call, (ride["status"],))


def _check_answers(history, versions_of):
    for told in history.told:
        ride_id = told.ride["id"]
        versions = versions_of.get(ride_id, [])
        if not any(versioned(ride) == versioned(told.ride) for ride in versions):
            yield f"lost change: no event of {ride_id} shows the answer to its {told.call}: {told.ride}"
        if not _has_taken_effect(told, versions):
            yield f"no effect: {told.call} by {told.server_id} was answered with {told.ride}"
        if told.call == "decline" and told.server_id not in history.handed_to[ride_id]:
            later = [ride for ride in versions if ride["version"] > told.ride["version"]]
            if any(ride["server_id"] == told.server_id for ride in later):
                yield f"asked again: {told.server_id} had declined {ride_id}"


def _check_jobs(state):
    """Replays the events. Each of a ride's must show its only open job, or it must have none."""
    server_of = {}  # By request id, for the jobs that are open.
    open_jobs = Counter()  # By server.
    ride_of = {}  # By request id.
    last_job = {}  # By ride.
    for kind, data in state.events:
        if kind == "assignment":
            server_of[data["request_id"]] = data["server_id"]
            open_jobs[data["server_id"]] += 1
            if open_jobs[data["server_id"]] > (MOST_JOBS_A_SERVER if data["queued"] else 1):
                yield f"too many jobs: {data['server_id']} was given {data['request_id']}"
        elif kind == "server_released":
            open_jobs[server_of.pop(data["ended_request_id"], None)] -= 1
        elif kind == "gap":
            yield f"lost events: {data}"
        else:
            ride_id = data["id"]
            job = data["request_id"] if data["status"] in WITH_A_DRIVER else None
            earlier = last_job.get(ride_id)
            if earlier != job and earlier in server_of:
                breach = "two drivers" if job else "held driver"
                yield f"{breach}: {server_of[earlier]} still has {ride_id}, which is {data['status']}"
            if job and (server_of.get(job), ride_of.setdefault(job, ride_id)) != (data["server_id"], ride_id):
                yield f"no job: {data['server_id']} has no open job of its own for {ride_id}"
            last_job[ride_id] = job


def _check_servers(state):
    jobs_of = defaultdict(set)
    for ride in state.rides:
        if ride["status"] in WITH_A_DRIVER:
            jobs_of[ride["server_id"]].add(ride["request_id"])
    for server in state.servers:
        held = {server["request_id"], server["next_request_id"]} - {None}
        if held - jobs_of[server["id"]]:
            yield f"held driver: {server['id']} has {held}, and no open ride has"
        if jobs_of[server["id"]] - held:
            yield f"no job: {server['id']} lacks some of {jobs_of[server['id']]}"


def ride_violations(history, state):
    """Every breach of the promise, each as "kind: detail". Every job in the session must be a ride's."""
    versions_of = defaultdict(list)
    for kind, ride in state.events:
        if kind == "ride":
            versions_of[ride["id"]].append(ride)

    found = [f"surprise: {surprise}" for surprise in history.surprises]
    for ride_id, versions in versions_of.items():
        found += _check_versions(ride_id, versions)
        found += _check_times(ride_id, versions, history.handed_to[ride_id])
    found += _check_stored(history, state, versions_of)
    found += _check_answers(history, versions_of)
    return [*found, *_check_jobs(state), *_check_servers(state)]

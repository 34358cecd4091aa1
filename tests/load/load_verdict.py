"""Decides whether the run failed, however many processes took part."""

import logging
import time

import gevent
from gevent.lock import Semaphore
from locust import events
from locust.runners import STATE_RUNNING, STATE_SPAWNING, STATE_STOPPING, MasterRunner, WorkerRunner

logger = logging.getLogger("forematch.load")

MOST_FAULTS_SHOWN = 10
PATIENCE_SECONDS = 120


class Verdict:
    def __init__(self):
        self.faults_found = 0  # In this process.
        self.faults_heard = 0  # From all of them.
        self.assignments = 0
        self.finished = set()
        self.has_run = False
        self.requests = 0  # From this process.
        self.quitting = None


verdict = Verdict()
_stopping = Semaphore()


def report_fault(environment, text):
    """Send word of a broken promise at once. It fails the run whatever --exit-code-on-error says."""
    verdict.faults_found += 1
    if verdict.faults_found <= MOST_FAULTS_SHOWN:
        environment.runner.send_message("fault", text)


def report_assignments(environment, count):
    environment.runner.send_message("assignments", count)


def count_request(environment):
    verdict.requests += 1
    if verdict.requests == environment.parsed_options.stop_after:
        environment.runner.send_message("enough")


def _hear_enough(environment, **_):
    if environment.parsed_options.headless:
        verdict.quitting = verdict.quitting or gevent.spawn(environment.runner.quit)


def _hear_fault(msg, **_):
    verdict.faults_heard += 1
    logger.error(msg.data)


def _hear_assignments(msg, **_):
    verdict.assignments += msg.data


def _stop(runner):
    """Ctrl-C reaches a worker both as a signal and as word from the master. The later waits for the first."""
    with _stopping:
        runner.stop()


def _finish(environment, **_):
    _stop(environment.runner)
    environment.runner.send_message("finished")


@events.init.add_listener
def _listen(runner, **_):
    events.quitting.add_listener(_decide)  # The last added runs first: before a worker says that it has left.
    if isinstance(runner, WorkerRunner):
        runner.register_message("finish", _finish, concurrent=True)
    else:
        runner.register_message("enough", _hear_enough)
        runner.register_message("fault", _hear_fault)
        runner.register_message("assignments", _hear_assignments)
        runner.register_message("finished", lambda msg, **_: verdict.finished.add(msg.node_id))


@events.test_start.add_listener
def _note_start(**_):
    verdict.has_run = True


@events.test_stopping.add_listener
def _await_workers(environment, **_):
    """A master that quits gives its workers half a second, too little for them to remove their sessions."""
    runner = environment.runner
    if not isinstance(runner, MasterRunner):
        return
    runner.update_state(STATE_STOPPING)  # Or it would hand a leaving worker's users to the others.
    verdict.finished.clear()
    runner.send_message("finish")
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline and any(
        worker.state in (STATE_SPAWNING, STATE_RUNNING) and worker.id not in verdict.finished
        for worker in runner.clients.all
    ):
        gevent.sleep(0.05)


def _decide(environment, **_):
    _stop(environment.runner)  # After a signal, the users are still at work.
    if isinstance(environment.runner, WorkerRunner) or not verdict.has_run:
        return
    if verdict.faults_heard:
        logger.error("FAILED: the service broke a promise, as the errors above say")
        environment.process_exit_code = 1
    elif not verdict.assignments:
        logger.error("FAILED: no request was assigned, so nothing was checked")
        environment.process_exit_code = 1
    else:
        logger.info("Checked %d assignments: no promise was broken", verdict.assignments)

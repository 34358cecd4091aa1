"""Load for a Forematch service: `locust -f tests/load/locustfile.py`. See docs/performance.md.

Locust puts this folder on the import path, so the modules beside this one are imported by their bare names.
"""

import argparse
import os

from load_fleet import Session
from load_rides import RideSession
from load_sessions import Sessions
from locust import FastHttpUser, events, task
from locust.runners import MasterRunner

# What else LiveFleet does, and once in how many turns.
EXTRAS = {
    Session.feed: 40,
    Session.dirty_feed: 40,
    Session.quote: 20,
    Session.decline: 40,
    Session.pause: 100,
    Session.batch: 100,
}

scenarios = {}


def positive(text):
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("must be a whole number above 0")
    return int(text)


@events.init_command_line_parser.add_listener
def add_options(parser):
    parser.add_argument(
        "--fleet-size",
        type=positive,
        default=10_000,
        env_var="LOCUST_FLEET_SIZE",
        help="Servers, and samples, in each session",
    )
    parser.add_argument(
        "--policy",
        choices=["guided", "rs", "bbgn", "greedy"],
        default="guided",
        env_var="LOCUST_POLICY",
        help="The sessions' policy",
    )
    parser.add_argument(
        "--feed-size",
        type=positive,
        default=50,
        env_var="LOCUST_FEED_SIZE",
        help="Positions in each of LiveFleet's feeds",
    )
    parser.add_argument(
        "--round-seconds",
        type=float,
        default=1.0,
        env_var="LOCUST_ROUND_SECONDS",
        help="How often the waiting rides are matched, in Rides",
    )
    parser.add_argument(
        "--stop-after",
        type=positive,
        include_in_web_ui=False,
        help="End a headless run once any one process has sent this many requests and bookings",
    )
    parser.add_argument(
        "--api-key",
        default=os.environ.get("FOREMATCH_API_KEYS", ""),
        env_var="FOREMATCH_API_KEY",
        include_in_web_ui=False,
        help="By default the first of FOREMATCH_API_KEYS",
    )


def sessions_of(scenario, environment):
    if scenario not in scenarios:
        host = (environment.host or scenario.host).rstrip("/")
        scenarios[scenario] = Sessions(environment, host, scenario.session_class)
    return scenarios[scenario]


@events.test_start.add_listener
def create_sessions(environment, **_):
    """Before any user starts, so that --reset-stats leaves the first solve out of the figures."""
    if not isinstance(environment.runner, MasterRunner):
        for scenario in environment.user_classes:
            sessions_of(scenario, environment).prepare()


@events.test_stop.add_listener
def remove_sessions(**_):
    while scenarios:
        scenarios.popitem()[1].close()


class Dispatcher(FastHttpUser):
    abstract = True
    host = "http://127.0.0.1:8000"
    session_class = Session

    def on_start(self):
        self.client.base_url = self.client.base_url.rstrip("/")
        self.sessions = sessions_of(type(self), self.environment)


class OneShot(Dispatcher):
    """Each server is used once. When the fleet runs out, a new session starts."""

    @task
    def request(self):
        session = self.sessions.current()
        session.request(self.client)
        if session.exhausted:
            self.sessions.retire(session)


class LiveFleet(Dispatcher):
    """Half the fleet is kept busy: past that, each request is followed by a release."""

    @task
    def work(self):
        session = self.sessions.current()
        turn = next(session.turns)
        session.request(self.client)
        for offset, (extra, period) in enumerate(EXTRAS.items()):
            if turn % period == offset:
                extra(session, self.client)
        for _ in range(2):  # Some extras make requests too.
            if len(session.to_release) > session.size // 2:
                session.release(self.client, session.to_release.popleft())


class Rides(Dispatcher):
    """Riders book until half as many rides are open as there are servers. Drivers see each ride through."""

    session_class = RideSession

    @task
    def work(self):
        self.sessions.current().work(self.client)

"""Creates and removes the sessions of a scenario."""

import gevent
from load_calls import call, status_in
from load_verdict import report_assignments
from locust.contrib.fasthttp import FastHttpSession

CREATION_SECONDS = 660


class Sessions:
    """The session that a scenario's users share, and those that it has finished with."""

    def __init__(self, environment, host, session_class):
        self._environment = environment
        self._session_class = session_class
        self._client = FastHttpSession(
            host, environment.events.request, None, network_timeout=CREATION_SECONDS
        )
        self._made = []
        self._current = None
        self._creation = None

    def prepare(self):
        """Try once for a session, in a greenlet of its own, which stopping a user does not cut short."""
        if self._creation is None or self._creation.ready():
            self._creation = gevent.spawn(self._create)
        self._creation.get()

    def current(self):
        while self._current is None:
            self.prepare()
        return self._current

    def retire(self, session):
        if self._current is session:
            self._current = None

    def close(self):
        if self._creation is not None:
            self._creation.join()
        self._remove(list(self._made))

    def _call(self, *arguments, **keywords):
        return call(self._client, self._environment.parsed_options, *arguments, **keywords)

    def _create(self):
        self._remove([session for session in self._made if not session.in_flight])
        session = self._session_class(self._environment)
        self._made.append(session)  # First, since it may come to exist even if the answer is lost.
        if self._call("POST", "/sessions", session.definition(), judge=status_in(201)):
            self._current = session
        else:
            gevent.sleep(1)

    def _remove(self, sessions):
        for session in sessions:
            session.finish(self._client)
            report_assignments(self._environment, session.assigned)
            self._call("DELETE", session.path, name="/sessions/{id}", judge=status_in(204, 404))
            self._made.remove(session)

"""examples/backend.py, called as phones would call it, in front of the real service."""

import runpy
import sys
import threading
from contextlib import contextmanager

import httpx
import pytest
import uvicorn

from forematch.client import AsyncClient
from forematch.problems import Problem
from tests.support.gateway import Gateway, lose_reply, relay, reply
from tests.support.http import expect
from tests.support.manual import ROOT
from tests.support.processes import Running, free_port, wait_until
from tests.support.rides import START, RideSession

SCRIPT = ROOT / "examples/backend.py"
BLANK = {"offer": None, "stops": [], "move": None}
TRIP = {"pickup": [10], "dropoff": [50]}


class Backend(Running):
    """The example as a process of its own."""

    def __init__(self, *arguments):
        super().__init__()
        self._command = [sys.executable, SCRIPT, *arguments, "--port", str(self.port)]

    def start(self):
        return self.launch(self._command, lambda: "Uvicorn running" in self.log)


def calling(port):
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60)


@contextmanager
def phones_for(url, session_id):
    """Runs the example in a thread, which is cheaper than a process, with a client that does not retry."""
    app = runpy.run_path(SCRIPT)["make_app"](AsyncClient(url, deadline=0), session_id)
    server = uvicorn.Server(uvicorn.Config(app, port=free_port(), log_config=None))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        wait_until(lambda: server.started, "the example to start")
        with calling(server.config.port) as phones:
            yield phones
    finally:
        server.should_exit = True
        thread.join()


def screen(phones, driver):
    return expect(phones.get(f"/drivers/{driver}"), 200)


def shown(phones, driver, part):
    """That part of a driver's screen, once it has something in it."""
    return wait_until(lambda: screen(phones, driver)[part], f"{driver}'s {part}")


def wait_for_blank(phones, driver):
    wait_until(lambda: screen(phones, driver) == BLANK, f"{driver}'s screen to clear")


def test_a_ride_with_a_decline_goes_through_it(service, http):
    session = RideSession.on_a_line(http, [])
    with Backend(session.id, "--url", service.url) as backend, calling(backend.port) as phones:

        def riders_view():
            ride = expect(phones.get("/riders/zoe/rides/1"), 200)
            return ride["status"], ride["driver"]

        for driver in ("ana", "ben"):
            phones.put(f"/drivers/{driver}", json={"location": [100]}).raise_for_status()
        phones.post("/drivers/ben/position", json={"location": [0]}).raise_for_status()
        for _ in range(2):
            assert expect(phones.put("/riders/zoe/rides/1", json=TRIP), 200)["status"] == "waiting"

        session.at(1)
        assert shown(phones, "ben", "offer")["id"] == "zoe:1"
        assert riders_view() == ("offered", None)
        expect(phones.post("/drivers/ben/rides/zoe:1/decline"), 200)
        wait_for_blank(phones, "ben")

        session.at(2)
        assert shown(phones, "ana", "offer")["pickup"] == [10]
        assert expect(phones.post("/drivers/ben/rides/zoe:1/accept"), 409)["code"] == "offer_withdrawn"
        expect(phones.post("/drivers/ana/rides/zoe:1/accept"), 200)
        assert [stop["location"] for stop in shown(phones, "ana", "stops")] == [[10], [50]]
        assert riders_view() == ("accepted", "ana")

        expect(phones.post("/drivers/ana/rides/zoe:1/pickup"), 200)
        assert expect(phones.delete("/riders/zoe/rides/1"), 409)["code"] == "wrong_status"
        expect(phones.post("/drivers/ana/rides/zoe:1/dropoff"), 200)
        wait_for_blank(phones, "ana")
        assert riders_view() == ("completed", "ana")
        assert len(session.rides()) == 1


def test_a_move_shows_until_an_offer_ends_it(service, http):
    samples = [{"location": [600], "time": START - 86_400 + 60 * minute} for minute in range(90)]
    session = RideSession.on_a_line(http, [0], rides={"moves": "normal"}, samples=samples)
    with phones_for(service.url, session.id) as phones:
        session.book("first", 0)
        session.at(1)
        shown(phones, "s0", "offer")  # So it has read the state, and hears what follows as events.
        session.step("first", "cancel")
        session.at(60)
        assert shown(phones, "s0", "move") == [600]
        session.book("r", 10)
        session.at(61)
        shown(phones, "s0", "offer")
        assert screen(phones, "s0")["move"] is None


def test_it_reads_the_state_afresh_at_its_start_and_after_a_gap(service, http):
    places = range(0, 600, 100)
    session = RideSession.on_a_line(http, places, retention=2)
    session.book("early", 0, 5)
    session.at(1)
    session.step("early", "accept", "s0")
    with phones_for(service.url, session.id) as phones:
        assert len(shown(phones, "s0", "stops")) == 2
        for place in places[1:]:
            session.book(f"at-{place}", place)
        session.at(2)  # One round makes more events than are kept.
        offered = [shown(phones, f"s{number}", "offer")["id"] for number in range(1, len(places))]
    assert offered == [f"at-{place}" for place in places[1:]]


def test_it_resumes_from_its_last_event_after_a_break(service, http):
    session = RideSession.on_a_line(http, [0])
    is_broken = threading.Event()

    def relay_until_broken(exchange):
        if not exchange.path.startswith(f"{session.path}/events"):
            return relay(exchange)
        response = exchange.forward()
        exchange.answer(200, b"", {"content-type": "text/event-stream"})
        for chunk in response.iter_bytes():
            if is_broken.is_set():
                is_broken.clear()
                return response.close()
            exchange.wfile.write(chunk)
        return None

    with Gateway(service.url) as gateway:
        gateway.faults += [relay_until_broken] * 10
        with phones_for(gateway.url, session.id) as phones:
            wait_until(lambda: any("/events" in call.path for call in gateway.calls))
            session.book("r", 10, 50)
            session.at(1)
            shown(phones, "s0", "offer")
            last_heard = session.get()["last_event_id"]
            is_broken.set()
            session.step("r", "accept", "s0")
            assert len(shown(phones, "s0", "stops")) == 2
        session.delete()  # Ends the stream that the gateway still reads.
    assert gateway.calls[-1].headers["last-event-id"] == str(last_heard)


@pytest.mark.parametrize("fault", [lose_reply, reply(401, Problem("unauthorized", "No.").document())])
def test_a_phone_is_told_to_try_again_if_the_backend_cannot_use_forematch(service, http, fault):
    session = RideSession.on_a_line(http, [0])
    with Gateway(service.url) as gateway:
        gateway.faults += [fault] * 100
        with phones_for(gateway.url, session.id) as phones:
            assert expect(phones.put("/riders/zoe/rides/1", json=TRIP), 503)["code"] == "unavailable"
            gateway.faults.clear()
            expect(phones.put("/riders/zoe/rides/1", json=TRIP), 200)
        assert len(session.rides()) == 1
        session.delete()

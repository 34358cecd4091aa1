"""Times the dashboard's frames in Chromium without a GPU: python -m tests.web.frame_times"""

import threading
import time

import numpy as np

from tests.support.browser import DESKTOP, Dashboard, chromium
from tests.support.data import fleet, town
from tests.support.http import Session
from tests.support.processes import Forematch

FRAMES = 240
REQUESTS_A_SECOND = 100

# Returns the time between frames, and the time that the page's own frame callbacks took in each.
RECORD = """async ([frames, drag]) => {
  const area = document.querySelector(".area");
  const mouse = (type, clientX) => area.dispatchEvent(
    new MouseEvent(type, { clientX, clientY: 400, bubbles: true, buttons: 1 }));
  const plain = requestAnimationFrame;
  const [gaps, scripts] = [[], []];
  let spent = 0;
  window.requestAnimationFrame = (callback) => plain((time) => {
    const started = performance.now();
    callback(time);
    spent += performance.now() - started;
  });
  if (drag) mouse("mousedown", 500);
  for (let frame = 0, last = await new Promise(plain); frame < frames; frame++) {
    if (drag) mouse("mousemove", 500 + 150 * Math.sin(frame / 10));
    const now = await new Promise(plain);
    gaps.push(now - last);
    scripts.push(spent);
    [last, spent] = [now, 0];
  }
  if (drag) mouse("mouseup", 500);
  window.requestAnimationFrame = plain;
  return [gaps, scripts];
}"""


def feed(session, rng, stop):
    while not stop.wait(0.1):
        for place in town(rng, REQUESTS_A_SECOND // 10):
            session.assign(place)


def main():
    rng = np.random.default_rng(0)
    print("servers  open s  doing     frame ms: median, p95   script ms: median, p95")
    with Forematch(access_log=False) as service, chromium() as browser:
        for size in (100, 10_000, 100_000):
            session = Session.create(service.http, fleet(town(rng, size)), town(rng, size), policy="greedy")
            first = session.assign(town(rng, 1)[0])
            session.release(first["server_id"], first["request_id"])  # A live fleet needs no report.
            dashboard, started = Dashboard(browser, **DESKTOP), time.perf_counter()
            dashboard.watch(service, session)
            opened = time.perf_counter() - started
            stop = threading.Event()
            feeder = threading.Thread(target=feed, args=(session, rng, stop))
            if size > 100:
                feeder.start()
            try:
                for doing in ("watching", "dragging"):
                    times = dashboard.page.evaluate(RECORD, [FRAMES, doing == "dragging"])
                    columns = "".join(f"{ms:12.1f}" for each in times for ms in np.percentile(each, (50, 95)))
                    print(f"{size:7,} {opened:7.1f}  {doing}{columns}")
            finally:
                stop.set()
            if feeder.is_alive():
                feeder.join()
            dashboard.page.context.close()


if __name__ == "__main__":
    main()

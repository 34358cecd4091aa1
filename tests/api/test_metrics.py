from prometheus_client.parser import text_string_to_metric_families

from tests.support.data import fleet
from tests.support.direct import DirectSession, Store
from tests.support.http import Session


def scrape(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}


def test_metrics_count_what_happened(http, shared_redis):
    session = Session.create(http, fleet([[0], [1000]]), [[0]], replanning="blocking")
    store = Store(shared_redis)
    DirectSession(store, session.id).set_prices(lambda slot: 1e6 * (slot == 1))
    store.close()

    before = scrape(http)
    for _ in range(2):
        session.request([3], id="r")
    session.request([3], max_distance=1)
    session.get()
    after = scrape(http)

    def rise(*series):
        return after[series] - before.get(series, 0)

    assert [rise("forematch_requests_total", name) for name in ("assigned", "replayed", "out_of_range")] == [
        1,
        1,
        1,
    ]
    assert round(rise("forematch_pickup_distance_sum", "euclidean"), 6) == 3
    assert rise("forematch_guard_overrides_total") == 1
    assert rise("forematch_searches_total") == 2
    assert rise("forematch_plan_age_seconds_count") == 3
    assert rise("forematch_http_request_duration_seconds_count", "/requests", "201", "POST") == 1
    assert rise("forematch_http_request_duration_seconds_count", "/sessions/{session_id}", "200", "GET") == 1

from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forematch.store.urls import parse_url


@pytest.mark.parametrize(
    ("url", "kind", "addresses", "database"),
    [
        ("redis://cache", "single", [("cache", 6379)], 0),
        ("redis://", "single", [("localhost", 6379)], 0),
        (" VALKEY://cache:7000/3\n", "single", [("cache", 7000)], 3),
        ("redis://[::1]:7000?db=2", "single", [("::1", 7000)], 2),
        ("unix:///run/my%20redis.sock?db=1", "single", [("/run/my redis.sock", 0)], 1),
        ("redis+cluster://a:7000,b", "cluster", [("a", 7000), ("b", 6379)], 0),
        ("valkeys+sentinel://a,[::1]:1/main/4", "sentinel", [("a", 26379), ("::1", 1)], 4),
    ],
)
def test_forms(url, kind, addresses, database):
    target = parse_url(url)
    assert (target.kind, target.addresses, target.options["db"]) == (kind, addresses, database)


def test_sentinels_have_their_own_password_and_share_the_tls_options():
    target = parse_url(
        "rediss+sentinel://app:one@a/my%20primary?sentinel_password=t+w=o&ssl_check_hostname=no"
    )
    tls = {"ssl": True, "ssl_check_hostname": False}
    assert target.service == "my primary"
    assert target.options == tls | {"db": 0, "username": "app", "password": "one"}
    assert target.sentinel_options == tls | {"username": None, "password": "t+w=o"}
    assert "one" not in repr(target)


@given(st.text(min_size=1))
def test_any_password_survives_percent_encoding(password):
    encoded = quote(password, safe="")
    for url in (f"redis://:{encoded}@cache", f"unix://:{encoded}@/r.sock", f"redis://a?password={encoded}"):
        assert parse_url(url).options["password"] == password


def test_a_password_may_hold_some_marks_unencoded():
    assert parse_url("redis://app:a@b#c:d,e+f@cache").options["password"] == "a@b#c:d,e+f"


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("cache:6379", "must start with"),
        ("http://:secret@cache", "must start with"),
        ("redis://:secret@cache:port", "bad host, port"),
        ("redis://cache:0", "bad host, port"),
        ("redis://app:secret/x@cache", "Percent-encode"),
        ("redis://app:12/secret@cache", "Percent-encode"),
        ("redis://app:12?secret@cache", "Percent-encode"),
        ("redis://app:?secret=@cache", "Percent-encode"),
        ("redis+sentinel://app:12/secret@cache/main", "Percent-encode"),
        ("redis://cache/one", "database must be a number"),
        ("redis+cluster://cache/1", "0 in a Cluster"),
        ("redis://a,b", "Several hosts"),
        ("redis+sentinel://a", "names the primary"),
        ("unix://run/redis.sock", "absolute path"),
        ("redis://cache?socket_timeout=1", "no option 'socket_timeout'"),
        ("redis://cache?ssl_ca_certs=ca.pem", "no option 'ssl_ca_certs'"),
        ("rediss://cache?ssl_cert_reqs=maybe", "required, optional or none"),
        ("rediss://cache?ssl_ca_certs=absent.pem", "ssl_ca_certs: No such file"),
        ("rediss://cache?ssl_keyfile=absent.key", "ssl_certfile or ssl_keyfile"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, words):
    with pytest.raises(ValueError, match=words) as caught:
        parse_url(url)
    assert "secret" not in str(caught.value)

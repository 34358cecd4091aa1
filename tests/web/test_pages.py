import pytest

from forematch.api.routes.pages import tile_source


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_pages_may_load_only_from_their_own_origin(http, path):
    policy = dict(
        part.split(" ", 1) for part in http.get(path).headers["content-security-policy"].split("; ")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert (policy["connect-src"], policy["img-src"]) == ("'self'", "'self' data:")
    assert "unsafe" not in policy["script-src"]


def test_there_are_no_tiles_by_default(http):
    assert http.get("/dashboard/settings").json() == {"tile_url": "", "tile_attribution": ""}


@pytest.mark.parametrize(
    ("url", "source"),
    [
        ("https://tiles.example/{z}/{x}/{y}.png?token=secret", "https://tiles.example"),
        ("http://{s}.tiles.example:8080/{z}/{x}/{y}.png", "http://*.tiles.example:8080"),
        ("//map{s}-eu.tiles.example/{z}/{x}/{y}.png", "*.tiles.example"),
        ("/tiles/{z}/{x}/{y}.png", ""),
        ("https://tiles.example; script-src *", ""),
    ],
)
def test_the_policy_admits_just_the_host_of_the_tiles(url, source):
    assert tile_source(url) == source

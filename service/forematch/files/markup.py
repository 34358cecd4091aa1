"""KML placemarks and GPX points."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from forematch.files.errors import Fault
from forematch.files.records import read_records
from forematch.files.table import Table
from forematch.files.text import count_breaks

_GPX_POINTS = {"wpt": "waypoints", "rtept": "route points", "trkpt": "track points"}  # The best first.
_KML_SHAPES = {"Point", "LineString", "LinearRing", "Polygon", "Track", "Model"}
_KML_TIMES = {"timestamp": "TimeStamp/when", "begin": "TimeSpan/begin", "end": "TimeSpan/end"}
_ROOT = re.compile(r"<!--.*?-->|<(?:[\w.-]+:)?([^\W\d][\w.-]*)", re.S)


def read_markup(head: str, chunks: Callable[[], Iterator[str]]) -> Table:
    """`head` is the start of the text, and `chunks` reads all of it."""
    root = next((match[1] for match in _ROOT.finditer(head) if match[1]), "")
    if root == "gpx":
        return _read_gpx(chunks)
    if root in ("kml", "Document", "Folder", "Placemark"):
        return _read_kml(chunks())
    raise Fault(
        "This is HTML, or XML other than KML and GPX. Download the data itself, as CSV, JSON or GeoJSON."
    )


def _read_kml(chunks: Iterator[str]) -> Table:
    seen: Counter[str] = Counter()
    placemarks = ((line, _placemark(element)) for line, element in _elements(chunks, "Placemark", seen))
    table = read_records(placemarks, "line")
    if not len(table) and seen["NetworkLink"]:
        raise Fault("This KML only links to its data. Export it again with the places themselves.")
    table.geometry = "geometry"
    return table


def _placemark(element: Element) -> dict[str, Any]:
    row: dict[str, Any] = _fields(element, "name", "description")
    if ref := element.get("id"):
        row["ref"] = ref  # Editors make these up, so they rank as a label and after the name.
    for name, path in _KML_TIMES.items():
        if time := element.findtext(path):
            row[name] = time.strip()
    for data in chain(element.iter("Data"), element.iter("SimpleData")):
        row[data.get("name", "data")] = (data.findtext("value", data.text) or "").strip()
    shapes = [each for each in element.iter() if each.tag in _KML_SHAPES]
    points = [shape for shape in shapes if shape.tag == "Point"]
    row["geometry"] = None
    if len(points) == 1:  # Beside other shapes, a point is where the label goes.
        tuples = _kml_coordinates(points[0])
        kind = "Point" if len(tuples) <= 1 else "MultiPoint"
        row["geometry"] = {"type": kind, "coordinates": tuples[0] if tuples else []}
    elif [shape.tag for shape in shapes] == ["LineString"]:
        row["geometry"] = {"type": "LineString", "coordinates": _kml_coordinates(shapes[0])}
    elif shapes:
        row["geometry"] = {"type": "GeometryCollection"}
    return row


def _kml_coordinates(shape: Element) -> list[list[str]]:
    text = re.sub(r"\s*,\s*", ",", shape.findtext("coordinates", ""))
    return [point.split(",") for point in text.split()]


def _read_gpx(chunks: Callable[[], Iterator[str]]) -> Table:
    for tag, what in _GPX_POINTS.items():
        seen: Counter[str] = Counter()
        points = ((line, _gpx_point(element)) for line, element in _elements(chunks(), tag, seen))
        table = read_records(points, "line")
        if len(table):
            others = [f"{seen[t]:,} {name}" for t, name in _GPX_POINTS.items() if t != tag and seen[t]]
            table.notes.append(f"Read the {what}{', not the ' * bool(others)}{' or the '.join(others)}.")
            break
    return table


def _gpx_point(element: Element) -> dict[str, Any]:
    fields = _fields(element, "name", "type", "sym", "desc", "cmt", "time", "ele")
    if track := element.get("track"):
        fields["track"] = track
    return {"lat": element.get("lat"), "lon": element.get("lon"), **fields}


def _fields(element: Element, *tags: str) -> dict[str, str]:
    return {tag: text.strip() for tag in tags if (text := element.findtext(tag))}


def _elements(chunks: Iterator[str], wanted: str, seen: Counter[str]) -> Iterator[tuple[int, Element]]:
    """Each element with this tag, and its line. `seen` counts the tags outside them.

    A GPX track's points get the attribute "track", with its name or else its number.

    Tags lose their prefixes: exports use every version of the namespaces, and often fail to declare one.
    """
    parser = expat.ParserCreate()
    parser.buffer_text = True
    first = next(chunks)
    opening = first.lstrip()  # XML allows nothing before its declaration.
    above = count_breaks(first[: len(first) - len(opening)])
    done: list[tuple[int, Element]] = []
    builder, depth, line = TreeBuilder(), 0, 0
    around: list[str] = []  # The open tags outside the wanted element.
    track_name = ""

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal builder, depth, line, track_name
        tag = name.rpartition(":")[2]
        if not depth:
            seen[tag] += 1
            if tag == "trk":
                track_name = ""
            if tag != wanted:
                around.append(tag)
                return
            if tag == "trkpt":
                attributes["track"] = track_name.strip() or f"track-{seen['trk']}"
            builder, line = TreeBuilder(), above + parser.CurrentLineNumber
        builder.start(tag, attributes)
        depth += 1

    def end(name: str) -> None:
        nonlocal depth
        if depth:
            element = builder.end(name.rpartition(":")[2])
            depth -= 1
            if not depth:
                done.append((line, element))
        else:
            around.pop()

    def text(data: str) -> None:
        nonlocal track_name
        if depth:
            builder.data(data)
        elif around[-2:] == ["trk", "name"]:
            track_name += data

    def refuse_entity(*_: object) -> None:
        raise Fault(
            "The XML defines entities, which could expand past any limit. Export it again without them.",
            f"line {above + parser.CurrentLineNumber}",
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, refuse_entity
    try:
        for chunk in chain([opening], chunks, [None]):
            parser.Parse(chunk or "", chunk is None)
            yield from done
            done.clear()
    except expat.ExpatError as error:
        raise Fault(
            f"The XML is not valid at column {error.offset + 1} ({expat.ErrorString(error.code)}). "
            "Look for a bare & or <, a tag that is not closed or a cut end.",
            f"line {above + error.lineno}",
        ) from None

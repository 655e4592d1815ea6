"""Earthquake catalogues that are not plain tables: QuakeML, GeoJSON and ZMAP."""

import json
import re
from xml.etree import ElementTree

import pandas as pd

from pymc_armapp.data.messages import warn
from pymc_armapp.data.obspy import COLUMNS

#: The columns of a ZMAP file, which has no header. Three more may hold errors.
ZMAP = (
    "longitude",
    "latitude",
    "year",
    "month",
    "day",
    "magnitude",
    "depth",
    "hour",
    "minute",
    "second",
)
_ZMAP_RANGES = {
    0: (-180, 360),
    1: (-90, 90),
    2: (1, 2200),
    3: (1, 12),
    4: (1, 31),
    7: (0, 24),
    8: (0, 60),
}
_NOT_A_TABLE = "The file is not a table, QuakeML or GeoJSON. Save it as CSV, Excel or Parquet."
_CHUNK = 2**20


def _preferred(event: ElementTree.Element, tag: str) -> ElementTree.Element:
    wanted = (event.findtext(f"{{*}}preferred{tag.capitalize()}ID") or "").strip()
    found = event.findall(f"{{*}}{tag}")
    named = [own for own in found if own.get("publicID", "").strip() == wanted]
    return next(iter(named + found), ElementTree.Element(tag))


def _quakeml_row(event: ElementTree.Element) -> tuple:
    origin, size = _preferred(event, "origin"), _preferred(event, "magnitude")

    def value(parent: ElementTree.Element, tag: str) -> str | None:
        return (parent.findtext(f"{{*}}{tag}/{{*}}value") or "").strip() or None

    kinds = ((own.findtext("{*}type") or "").strip() for own in (event, size))
    place = (value(origin, tag) for tag in ("latitude", "longitude", "depth"))
    return value(origin, "time"), value(size, "mag"), *place, *kinds


def read_quakeml(text: str) -> pd.DataFrame:
    """Tabulate each event's preferred origin and magnitude, or else its first."""
    # Entities can only be declared there, and they could pull in other files or fill the memory.
    if "<!DOCTYPE" in text and re.search("<!ENTITY|quakeml", text, re.IGNORECASE):
        raise ValueError(
            "The XML has a DOCTYPE, whose entities are never expanded. QuakeML needs none, so "
            "remove it."
        )
    if "<!DOCTYPE" in text or not re.search(r"<(\w+:)?eventParameters\b", text):
        raise ValueError(_NOT_A_TABLE)
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser(["end"])
    rows = []
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            for *_, element in parser.read_events():
                if (
                    isinstance(element, ElementTree.Element)
                    and element.tag.endswith(("}event", "event"))
                    and len(element)
                ):
                    rows.append(_quakeml_row(element))
                    element.clear()
        parser.close()
    except ElementTree.ParseError as error:
        raise ValueError(f"The QuakeML is damaged ({error}). Is the file complete?") from None
    frame = pd.DataFrame(rows, columns=COLUMNS)
    return frame.assign(depth=pd.to_numeric(frame["depth"], errors="coerce") / 1000)


def _feature_row(feature: dict) -> dict:
    known = {k: v for k, v in feature["properties"].items() if not isinstance(v, (dict, list))}
    place = (feature.get("geometry") or {}).get("coordinates") or ()
    return dict(zip(("longitude", "latitude", "depth"), place, strict=False)) | known


def read_geojson(text: str) -> pd.DataFrame:
    """Tabulate the properties of each feature. ComCat gives times in milliseconds since 1970."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The JSON is damaged ({error}). Is the file complete?") from None
    try:
        features = [content] if content["type"] == "Feature" else content["features"]
        frame = pd.DataFrame([*map(_feature_row, features)], columns=None if features else ["time"])
    except (KeyError, TypeError, AttributeError):
        raise ValueError(_NOT_A_TABLE) from None
    for name in frame.columns.intersection(["time", "updated"]):
        if frame[name].dtype.kind in "if" and "mag" in frame:
            frame[name] = frame[name].mask(frame[name] == 0)  # what some services write for none
            # As milliseconds, these would all lie in the first months of 1970.
            if in_seconds := 1e8 < frame[name].abs().max() < 1e10:
                warn(f"The GeoJSON's {name!r} is read as seconds since 1970, not milliseconds.")
            ticks = (frame[name] * (1000 if in_seconds else 1)).round()
            frame[name] = pd.to_datetime(ticks, unit="ms", utc=True, errors="coerce")
    return frame


def is_zmap(samples: list[list[str]]) -> bool:
    """Tell from some cells of each column whether a table without a header is a ZMAP file."""
    if len(samples) < len(ZMAP) - 1:
        return False
    for j, (least, most) in _ZMAP_RANGES.items():
        cells = pd.Series(samples[j], dtype=str).str.replace(",", ".")
        values = pd.to_numeric(cells, errors="coerce")
        values = values[~cells.str.lower().isin(["nan", ""])]
        fits = values.between(least, most).mean() > 0.9 if len(values) else j not in (2, 3, 4)
        if not fits or (j > 2 and (values % 1 > 0).any()):
            return False
    return True

"""What SeisComP's XML says that ObsPy's conversion to QuakeML would lose."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement

from volcseis._errors import InputError, counted
from volcseis._ledger import Entry, pick_entry
from volcseis._times import nanoseconds
from volcseis.io.catalogs.collecting import NOT_ASSOCIATED, sensor_name


def complete(root: Element) -> list[Entry]:
    """Change a document so that it converts whole. Returns entries for the picks of no event."""
    space = root.tag.removesuffix("seiscomp")
    parent = root.find("{*}EventParameters")
    if parent is None:
        raise InputError("it is SeisComP's XML, and has no EventParameters")
    origins = {
        origin.get("publicID", ""): _texts(origin.iterfind("{*}arrival/{*}pickID"))
        for origin in parent.iterfind("{*}origin")
    }
    picks = parent.findall("{*}pick")
    if picks and not origins:
        raise InputError(
            f"it has {counted(len(picks), 'pick')} and no origins, so they belong to no event; "
            "associate them first"
        )
    if parent.find("{*}event") is None:
        for names in _sharing_picks(origins):
            event = SubElement(parent, f"{space}event", publicID=names[-1])
            SubElement(event, f"{space}preferredOriginID").text = names[-1]
            for name in names:
                SubElement(event, f"{space}originReference").text = name

    associated: set[str] = set()
    for event in parent.iterfind("{*}event"):
        listed = _texts(event.iterfind("{*}originReference"))
        for name in _texts(event.iterfind("{*}preferredOriginID")) - listed:
            SubElement(event, f"{space}originReference").text = name
            listed.add(name)
        associated.update(*(origins.get(name, ()) for name in listed))
        if (kind := event.find("{*}type")) is not None and kind.text == "duplicate":
            kind.text = "not existing"
    # An arrival that the analyst has switched off would come out with no weight, which means full.
    for arrival in parent.iterfind("{*}origin/{*}arrival"):
        if (used := arrival.find("{*}timeUsed")) is not None and used.text in ("false", "0"):
            weight = arrival.find("{*}weight")
            (SubElement(arrival, f"{space}weight") if weight is None else weight).text = "0"
            used.text = "true"
    associated |= _texts(parent.iterfind("{*}amplitude/{*}pickID"))
    return [_entry(pick) for pick in picks if pick.get("publicID") not in associated]


def _texts(elements: Iterable[Element]) -> set[str]:
    return {element.text or "" for element in elements}


def _sharing_picks(origins: dict[str, set[str]]) -> list[list[str]]:
    """Group the origins that are one earthquake's: each has most of an earlier one's picks."""
    groups: list[list[str]] = []
    group_of: dict[str, int] = {}
    for name, picks in origins.items():
        for index in sorted({group_of[pick] for pick in picks if pick in group_of}):
            latest = origins[groups[index][-1]]
            if 2 * len(picks & latest) > min(len(picks), len(latest)):
                break
        else:
            index = len(groups)
            groups.append([])
        groups[index].append(name)
        group_of |= dict.fromkeys(picks, index)
    return groups


def _entry(pick: Element) -> Entry:
    stream = pick.find("{*}waveformID")
    codes = {} if stream is None else stream.attrib
    station = sensor_name(codes.get("networkCode", ""), codes.get("stationCode", ""), "", "")
    time = nanoseconds("a pick's time", pick.findtext("{*}time/{*}value", ""))
    return pick_entry(NOT_ASSOCIATED, "", station, pick.findtext("{*}phaseHint", ""), time)

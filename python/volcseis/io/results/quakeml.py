"""Locations and detections as QuakeML.

The standard elements are filled for other programs. Every column is also kept in an element of
volcseis's own namespace, because QuakeML has no place for a covariance, a fit or a status.
"""

import hashlib
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import obspy
from obspy.core import event as qml
from obspy.geodetics import kilometers2degrees

from volcseis._channels import ChannelId
from volcseis._checks import Floats
from volcseis._errors import InputError
from volcseis._version import __version__
from volcseis.earth.frame import LocalFrame
from volcseis.io.results.rows import VERSION_COLUMN, check_version, json_value
from volcseis.io.results.untyped import fill_empty_text, needs_mark, typed
from volcseis.results.detections import Detection
from volcseis.results.locations import Location
from volcseis.results.table import ResultTable

NAMESPACE = "urn:volcseis:quakeml"
PREFIXES = {"volcseis": NAMESPACE}

_NORDIC = "https://seis.geus.net/software/seisan/node239.html"
_ROOT = "smi:local/volcseis"
_ONE_SIGMA_PERCENT = 68.27
# The ellipse and the ellipsoid that hold that probability lie at this many standard deviations.
_ELLIPSE_SIGMAS = 1.5152
_ELLIPSOID_SIGMAS = 1.8780
_LONGEST_CODE = 8
_ARRIVAL = "arrival"
_TEXT_MARK = {"type": "text"}


def to_catalog(table: ResultTable[Any]) -> qml.Catalog:
    """An ObsPy catalogue with an event for each row."""
    seen: dict[str, int] = {}
    events = []
    for row in table:
        label = (
            f"{row.method}-{row.id}" if isinstance(row, Location) else f"{row.template}-{row.time}"
        )
        # A resource id allows few characters and must be unique; the true id goes in `extra`.
        key = re.sub(r"[^A-Za-z0-9._-]", "_", label)
        seen[key] = seen.get(key, 0) + 1
        events.append(_event(row, key if seen[key] == 1 else f"{key}~{seen[key]}"))
    digest = hashlib.sha256(" ".join(seen).encode()).hexdigest()[:16]
    catalog = qml.Catalog(events, resource_id=f"{_ROOT}/catalog/{digest}")
    catalog.creation_info = qml.CreationInfo(author="volcseis", version=__version__)
    catalog.extra = _extra(
        {VERSION_COLUMN: table._VERSION, "settings": json.dumps(dict(table.settings))}
    )
    return catalog


def _extra(values: dict[str, Any]) -> dict[str, Any]:
    """Values as elements of volcseis's namespace, in the form of ObsPy's ``extra``."""
    extra = {}
    for name, value in values.items():
        text = "" if (held := json_value(value)) is None else str(held)
        if not re.fullmatch(r"[^\W\d][\w.-]*", name):
            raise InputError(f"XML cannot hold a column called {name!r}; write .json or .csv")
        if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", text):
            raise InputError(f"the {name} {text!r} has a control character, which XML cannot hold")
        extra[name] = {"value": text, "namespace": NAMESPACE}
    return extra


def _event(row: Location | Detection, key: str) -> qml.Event:
    event = qml.Event(resource_id=f"{_ROOT}/event/{key}")
    event.extra = _extra(columns := row._row())
    for name, value in columns.items():
        if needs_mark(value, row._type_of(name)):
            event.extra[name]["attrib"] = _TEXT_MARK
    if isinstance(row, Detection):
        remark = f"template {row.template}, correlation {row.correlation:.3f}"
        channel = qml.WaveformStreamID(*(part or "" for part in ChannelId.parse(row.channel)))
        pick = qml.Pick(resource_id=f"{_ROOT}/pick/{key}", time=row.time, waveform_id=channel)
        event.picks.append(pick)
    else:
        remark = f"status: {row.status}"
        if math.isfinite(row.latitude):
            event.origins.append(_origin(row, key))
            event.preferred_origin_id = event.origins[0].resource_id
        _add_arrivals(event, row, key)
    event.comments.append(qml.Comment(text=remark, force_resource_id=False))
    return event


def _origin(location: Location, key: str) -> qml.Origin:
    origin = qml.Origin(
        resource_id=f"{_ROOT}/origin/{key}",
        time=location.time,
        latitude=location.latitude,
        longitude=location.longitude,
        depth=1000 * location.depth_km,
        method_id=f"{_ROOT}/method/{re.sub(r'[^A-Za-z0-9]', '_', location.method)}",
        quality=qml.OriginQuality(used_station_count=location.n_stations),
        evaluation_mode="automatic",
        evaluation_status="rejected" if "unconstrained" in location.flags else "preliminary",
    )
    if not np.isfinite(location.covariance_km2).all():
        return origin
    # QuakeML wants errors in degrees, so find the degrees in a step of 1 m east and 1 m north.
    latitude, longitude = LocalFrame(origin.latitude, origin.longitude).to_geographic(1e-3, 1e-3)
    turn = (longitude - origin.longitude + 180) % 360 - 180
    for errors, size in (
        (origin.latitude_errors, location.error_north_km * abs(latitude - origin.latitude)),
        (origin.longitude_errors, location.error_east_km * abs(turn)),
        (origin.depth_errors, location.error_depth_km),
    ):
        errors.uncertainty = 1000 * float(size)
        errors.confidence_level = _ONE_SIGMA_PERCENT
    variances, axes = np.linalg.eigh(location.covariance_km2[:2, :2])
    minor, major = 1000 * _ELLIPSE_SIGMAS * np.sqrt(variances.clip(0))
    origin.origin_uncertainty = qml.OriginUncertainty(
        min_horizontal_uncertainty=minor,
        max_horizontal_uncertainty=major,
        azimuth_max_horizontal_uncertainty=math.degrees(math.atan2(*axes[:, 1])) % 180,
        confidence_ellipsoid=_ellipsoid(location.covariance_km2),
        preferred_description="confidence ellipsoid",
        confidence_level=_ONE_SIGMA_PERCENT,
    )
    return origin


def _ellipsoid(covariance: Floats) -> qml.ConfidenceEllipsoid:
    """The confidence ellipsoid as QuakeML defines it.

    Rotations by its azimuth, plunge and roll turn north, east and down into the major, minor and
    intermediate axes.
    """
    order = [1, 0, 2]
    variances, axes = np.linalg.eigh(covariance[np.ix_(order, order)])
    minor, middle, major = 1000 * _ELLIPSOID_SIGMAS * np.sqrt(variances.clip(0))
    longest = axes[:, 2] * math.copysign(1, axes[2, 2])
    heading = math.atan2(longest[1], longest[0])
    level = np.array([-math.sin(heading), math.cos(heading), 0])
    bank = math.atan2(axes[:, 0] @ np.cross(longest, level), axes[:, 0] @ level)
    return qml.ConfidenceEllipsoid(
        semi_major_axis_length=major,
        semi_minor_axis_length=minor,
        semi_intermediate_axis_length=middle,
        major_axis_plunge=math.degrees(math.atan2(longest[2], math.hypot(*longest[:2]))),
        major_axis_azimuth=math.degrees(heading) % 360,
        major_axis_rotation=math.degrees(bank) % 180,
    )


def _known(value: Any) -> Any:
    """The value, or None for NaN, which ObsPy refuses."""
    return None if value is None or math.isnan(value) else value


def _add_arrivals(event: qml.Event, location: Location, key: str) -> None:
    for number, arrival in enumerate(location.arrivals, 1):
        channel = ChannelId.parse(arrival.channel or arrival.station)
        if max(len(code or "") for code in channel) > _LONGEST_CODE:
            raise InputError(
                f"station {arrival.station} has a code of over {_LONGEST_CODE} characters, which "
                "QuakeML cannot hold; write .json or .csv"
            )
        pick = qml.Pick(
            resource_id=f"{_ROOT}/pick/{key}/{number}",
            time=arrival.time,
            time_errors=qml.QuantityError(_known(arrival.uncertainty_s)),
            waveform_id=qml.WaveformStreamID(*channel),
            phase_hint=arrival.phase or None,
        )
        pick.extra = _extra({_ARRIVAL: json.dumps(json_value(arrival._row()))})
        # ObsPy's Nordic writer fails on a pick whose `extra` lacks this entry.
        code = "4" if arrival.weight == 0 else str(min(3, round(4 * (1 - arrival.weight))))
        pick.extra["nordic_pick_weight"] = {"value": code, "namespace": _NORDIC}
        event.picks.append(pick)
        if event.origins and math.isfinite(arrival.residual_s):
            event.origins[0].arrivals.append(
                qml.Arrival(
                    resource_id=f"{_ROOT}/arrival/{key}/{number}",
                    pick_id=pick.resource_id,
                    phase=arrival.phase,
                    time_correction=arrival.correction_s,
                    azimuth=arrival.azimuth_deg,
                    distance=kilometers2degrees(arrival.distance_km),
                    takeoff_angle=arrival.takeoff_deg,
                    time_residual=arrival.residual_s,
                    time_weight=arrival.weight if arrival.used else 0.0,
                )
            )
    if event.origins and location.arrivals:
        origin, details = event.origins[0], location.details
        origin.time_errors.uncertainty = _known(details.get("error_time_s"))
        origin.quality.associated_phase_count = len(origin.arrivals)
        origin.quality.used_phase_count = details.get("n_picks")
        origin.quality.standard_error = _known(details.get("rms_s"))
        origin.quality.azimuthal_gap = _known(details.get("gap_deg"))
        if nearest := _known(details.get("nearest_km")):
            origin.quality.minimum_distance = kilometers2degrees(nearest)
    if (size := _known(location.details.get("magnitude"))) is not None:
        event.magnitudes.append(qml.Magnitude(resource_id=f"{_ROOT}/magnitude/{key}", mag=size))


def read_rows(
    file: Path, kind: type[ResultTable[Any]]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The rows and the settings that volcseis stored in its own namespace."""
    try:
        with file.open("rb") as handle:
            catalog = obspy.read_events(handle, format="QUAKEML")
    except Exception as error:  # ObsPy raises bare Exceptions, among others
        raise InputError(f"it is not valid QuakeML: {error}") from None
    header = own_values(catalog)
    check_version(header.get(VERSION_COLUMN), kind._VERSION)
    try:
        rows = [_row(event, kind) for event in catalog]
        fill_empty_text(rows)
        return rows, json.loads(header.get("settings") or "{}")
    except ValueError as error:
        raise InputError(f"what volcseis stored in it is damaged: {error}") from None


def _row(event: qml.Event, kind: type[ResultTable[Any]]) -> dict[str, Any]:
    row = {}
    for name, value in own_values(event).items():
        text, is_marked = str(value or ""), event.extra[name].get("attrib") == _TEXT_MARK
        row[name] = text if is_marked else typed(text, kind._ROW._type_of(name))
    if arrivals := [arrival for pick in event.picks if (arrival := own_arrival(pick))]:
        row["arrivals"] = arrivals
    return row


def own_arrival(pick: qml.Pick) -> dict[str, Any]:
    """The row that volcseis stored with a pick; empty if the pick is another program's."""
    return dict(json.loads(own_values(pick).get(_ARRIVAL, "{}")))


def own_values(item: Any) -> dict[str, Any]:
    """The text of the elements of volcseis's namespace in a catalogue, an event or a pick."""
    extra = getattr(item, "extra", {})
    return {name: part["value"] for name, part in extra.items() if part["namespace"] == NAMESPACE}

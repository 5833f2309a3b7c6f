"""A job's settings as they are stored, so that a later run can tell whether they have changed."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from volcseis._files import expanded, reading
from volcseis.earth.stations import Stations
from volcseis.earth.volcano import Volcano
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.schema import VolcanoKeys, job_keys

_RESPONSE = ("value", "input_units", "stage_gain", "poles", "zeros", "numerator", "coefficients")
# Early releases did not store these, so they have a digest of their own.
_STAGES = (
    *("normalization_factor", "normalization_frequency", "pz_transfer_function_type", "frequency"),
    *("stage_gain_frequency", "denominator", "decimation_factor", "decimation_input_sample_rate"),
)


def method_options(keys: JobKeys) -> dict[str, Any]:
    """A job's options, without those that describe the volcano."""
    return {n: value for n, value in keys.options.items() if n not in VolcanoKeys.model_fields}


def option_settings(keys: JobKeys) -> dict[str, Any]:
    return _as_json(method_options(keys))


def default_settings(keys: JobKeys) -> dict[str, Any]:
    fields = job_keys(keys.kind).model_fields
    optional = [name for name in method_options(keys) if not fields[name].is_required()]
    return _as_json({name: fields[name].default for name in optional})


def volcano_settings(volcano: Volcano, options: Mapping[str, Any]) -> dict[str, Any]:
    ground = options["topography"]
    volume = {name: getattr(volcano, name) for name in ("center", "radius", "depths", "spacing")}
    draped = {"drape": True} if volcano._draped else {}
    return {
        **station_settings(volcano.stations, with_responses=bool(options.get("remove"))),
        # Only the results of early releases lack one_speed, since it is stored even if false.
        "model": {"one_speed": False} | volcano._settings()["model"] | draped,
        "topography": ground and [_digest([ground]), options["topography_crs"]],
        **_as_json({"cone": options["cone"], **volume}),
    }


def station_settings(stations: Stations | None, *, with_responses: bool) -> dict[str, Any]:
    """The stations' numbers and not their file's bytes, which differ at each download."""
    if stations is None:
        return {}
    rows = json.loads(stations.to_dataframe().to_json(orient="records"))
    settings: dict[str, Any] = {"stations": rows}
    if with_responses and stations.inventory:
        summed, stages = hashlib.sha256(), hashlib.sha256()
        for channel in (one for net in stations.inventory for site in net for one in site):
            if response := channel.response:
                parts = [response.instrument_sensitivity, *response.response_stages]
                numbers = [[getattr(part, name, None) for name in _RESPONSE] for part in parts]
                summed.update(json.dumps([channel.dip, numbers], default=_as_pair).encode())
                numbers = [[getattr(part, name, None) for name in _STAGES] for part in parts]
                stages.update(json.dumps([channel.azimuth, numbers], default=_as_pair).encode())
        settings["responses"] = f"sha256:{summed.hexdigest()[:16]}"
        settings["response_stages"] = f"sha256:{stages.hexdigest()[:16]}"
    return settings


def _as_pair(number: complex) -> list[float]:
    return [float(number.real), float(number.imag)]


def _as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Each file becomes a digest of its contents, so that moving it changes no setting."""
    return dict(json.loads(json.dumps(settings, default=lambda path: _digest([path]))))


def _digest(paths: Iterable[Path]) -> str:
    summed = hashlib.sha256()
    for path in (file for pattern in paths for file in expanded(pattern)):
        with reading(path) as file, file.open("rb") as handle:
            summed.update(hashlib.file_digest(handle, "sha256").digest())
    return f"sha256:{summed.hexdigest()[:16]}"

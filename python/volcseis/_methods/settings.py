"""The settings that a result stores, from which it can be made again.

model = vs.VelocityModel(**settings["model"])
volcano = vs.Volcano(stations, model, **settings["volume"])
again = function(data, volcano, **settings["options"])
"""

import math
import os
from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from volcseis._options.option import Declared
from volcseis._options.volcano import VOLUME

R = TypeVar("R")

# JSON has no infinity. A Q or a distance this large does the same.
_LARGEST = 1e30


def completed(result: R, parameters: Mapping[str, Declared], arguments: Mapping[str, Any]) -> R:
    """Add the options and the volcano to a result's settings.

    ``options`` and ``volume`` hold them as they were given. Each option also has a key of its own,
    where the method may have put what it chose for a default, such as the channels. Those keys do
    not always give the same result again: an error that was only guessed would count as stated.
    """
    own = getattr(result, "settings", None)
    if not isinstance(own, Mapping):
        return result
    options = {
        name: _stored(one, arguments[name])
        for name, one in parameters.items()
        if one.is_keyword and one.option.in_settings
    }
    added = options | {"options": options}
    if (volcano := arguments.get("volcano")) is not None:
        volume = {name: _plain(getattr(volcano, name)) for name in VOLUME}
        volume |= {"drape": True} if volcano._draped else {}
        added |= volume | volcano._settings() | {"volume": volume}
    settings = {**own, **{name: added[name] for name in added if name not in own}}
    # An episode's windows come from the same call.
    for part in filter(lambda one: one is not None, (result, getattr(result, "windows", None))):
        vars(part)["settings"] = settings
    return result


def _stored(one: Declared, value: Any) -> Any:
    return _plain(one.option.store(value) if one.option.store and value is not None else value)


def _plain(value: Any) -> Any:
    """A value as JSON holds it. A table of results becomes a list of its rows."""
    if isinstance(value, datetime | np.datetime64) or hasattr(value, "ns"):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return None if math.isnan(value) else min(max(value, -_LARGEST), _LARGEST)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "_document"):
        value = value._document()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if hasattr(value, "__iter__"):
        return [_plain(item) for item in value]
    return float(value) if hasattr(value, "__float__") else str(value)

"""The keys of a configuration and their types. A job's come from its function's signature."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
)

from volcseis import detect
from volcseis._errors import InputError, listing
from volcseis._methods import Method, method_of, methods_in
from volcseis._options import option
from volcseis._options.option import Declared, declared_in
from volcseis._options.volcano import STATIONS, VolcanoFiles
from volcseis._times import nanoseconds

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "detect.templates": detect.templates,
    "detect.tremor": detect.tremor,
    **{
        f"locate.{name}": one.function
        for name, one in methods_in("locate").items()
        if one.is_windowed or name == "picks"
    },
}


def _resolved(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "", path.expanduser()).absolute()


def _time(value: Any) -> int:
    if isinstance(value, bool | int):
        raise InputError(f"it must be a time such as 2018-04-28T13:07:00, not {value!r}")
    return nanoseconds("it", value.isoformat() if type(value) is date else value)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _with_commas(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) and all(isinstance(one, str) for one in value)
    return ",".join(value) if is_list else value


File = Annotated[Path, AfterValidator(_resolved)]
Files = Annotated[list[File], BeforeValidator(_listed), Field(min_length=1)]
Time = Annotated[int, BeforeValidator(_time)]
Names = Annotated[str, BeforeValidator(_with_commas), Field(min_length=1)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
_Pair = tuple[float, float]
_Triple = tuple[float, float, float]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, protected_namespaces=())


def _key(text: str, default: Any = None) -> Any:
    return Field(default, description=text)


class Top(Section):
    output: File = _key(
        "The SQLite file of results. Like every path, it is relative to the configuration.", ...
    )
    data: dict[str, Any] = _key("The table [data]: where the waveforms come from.", {})
    volcano: dict[str, Any] = _key(
        "The table [volcano]: the stations, model and search volume, unless a job has its own.", {}
    )
    detect: dict[str, Any] = _key("A table for each detector, such as [detect.tremor].", {})
    locate: dict[str, Any] = _key("A table for each locator, such as [locate.semblance].", {})


class Data(Section):
    files: Files | None = _key("An archive of files, wildcards or folders, with their subfolders.")
    sds: File | None = _key("Or an archive that is an SDS tree: its root folder.")
    fdsn: str | None = _key(
        "Or an FDSN data centre: its address, or its name in ObsPy. It needs a start."
    )
    seedlink: str | None = _key("The SeedLink server for ``watch``, as ``host:port``.")
    channels: Names | None = _key(
        "Patterns such as ``AV.REF..EHZ`` or ``AV.*.*.?HZ``. By default a server is asked for the "
        "templates' channels and the stations' vertical ones."
    )
    start: Time | None = _key("(UTC) Where every job begins; by default where the data does.")
    end: Time | None = _key("(UTC) Where every job ends; by default where the data does.")
    chunk_s: Annotated[float, Field(ge=1, le=1e9)] | None = _key(
        "(s) The data that a scan takes at a time; by default 6 hours. It changes no result."
    )
    max_lag: Seconds = _key(
        "(s) A live run waits for missing data until so much later data has come.", 300.0
    )
    timeout: Seconds = _key("(s) A server that is silent for so long is connected to again.", 120.0)


def _field(one: Declared, kind: Any) -> tuple[Any, Any]:
    """A key of a pydantic model, from an option."""
    default = ... if one.is_required else one.default
    return kind, Field(default, description=one.description)


def _volcano_keys(names: Iterable[str]) -> dict[str, Any]:
    # A file can hold every form that the option takes, which a flag cannot.
    parts = (replace(_VOLCANO[n], option=replace(_VOLCANO[n].option, written=None)) for n in names)
    return {one.name: _field(one, one.written_type(_IN_A_FILE)) for one in parts}


_IN_A_FILE = {
    Path: File,
    list[Path]: Files,
    option.TimeText: Time,
    list[option.TimeText]: Annotated[list[Time], BeforeValidator(_listed)],
    option.Names: Names,
}
_VOLCANO = declared_in(VolcanoFiles)
StationKeys = create_model("StationKeys", __base__=Section, **_volcano_keys(STATIONS))
VolcanoKeys = create_model("VolcanoKeys", __base__=Section, **_volcano_keys(_VOLCANO))

# The types of options that a function takes in more forms than a file can hold.
_TYPES: dict[str, Any] = {
    "band": _Pair | None,
    "amplitude_band": _Pair | None,
    "speeds": _Pair | None,
    "source": _Triple | None,
    "methods": Names | None,
    "channels": Names | None,
    "site_factors": File | None,
    "corrections": File | None,
    "picks": Files,
    "remove": Literal["auto", "none", "sensitivity", "response"] | None,
}
_OWN: dict[str, dict[str, Any]] = {
    "detect.templates": {
        "template": (Files | None, None),
        "time": (Annotated[list[Time], BeforeValidator(_listed)] | None, None),
        "picks": (Files | None, None),
        "length": (Seconds | None, None),
        "lead": (float, 0.0),
    },
}
_NOT_KEYS = ("waveforms", "volcano", "stations", "progress", "threads", "noise_span", "spans")
_ELSEWHERE = {
    "output": "it stands once, before the first [table]",
    "plot": "volcseis report draws the results",
    "threads": "give it on the command line",
    "workers": "give it on the command line",
    "scheduler": "give it on the command line",
    "noise_span": "a run that goes on has no fixed quiet span",
    "span": "use the command for given spans",
    **dict.fromkeys(Data.model_fields, "it belongs under [data]"),
    **dict.fromkeys(VolcanoKeys.model_fields, "it belongs under [volcano]"),
}


def _declared_keys(kind: str, method: Method) -> type[Section]:
    keys: dict[str, Any] = {}
    for one in method.parameters.values():
        if one.option.parts:
            keys |= _volcano_keys(one.option.parts)
        elif one.option.in_job:
            keys[one.name] = _field(one, one.written_type(_IN_A_FILE))
    keys |= _EVERY_JOB | (_WINDOWED if method.is_windowed else {})
    name = Field(kind, min_length=1, description="Tells two jobs of one kind apart in the results.")
    return create_model(kind, __base__=Section, name=(str, name), **keys)


_EVERY_JOB = {
    "start": (Time | None, Field(None, description="(UTC) This job begins no earlier.")),
    "end": (Time | None, Field(None, description="(UTC) This job ends no later.")),
}
_ON = "Locate the ``episodes`` of a detect.tremor job (the default, with one), or ``all`` the data."
_WINDOWED = {"on": (Literal["episodes", "all"] | None, Field(None, description=_ON))}


@cache
def job_keys(kind: str) -> type[Section]:
    function = FUNCTIONS[kind]
    if hasattr(function, "_method"):
        return _declared_keys(kind, method_of(function))
    hints = get_type_hints(function)
    fields: dict[str, Any] = {
        name: (_TYPES.get(name, hints[name]), ... if one.default is one.empty else one.default)
        for name, one in inspect.signature(function).parameters.items()
        if name not in _NOT_KEYS
    }
    fields |= {"start": (Time | None, None), "end": (Time | None, None)}
    fields |= {"name": (Annotated[str, Field(min_length=1)], kind), **_OWN.get(kind, {})}
    base = VolcanoKeys if kind.startswith("locate") else StationKeys
    return create_model(kind, __base__=base, **fields)


def plain_keys(table: Any, where: str) -> dict[str, Any]:
    """``Min-Channels`` is ``min_channels``."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys, not {table!r}")
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower().replace("-", "_")
        if name in plain:
            raise InputError(f"{where} has {name} twice")
        plain[name] = value
    return plain


def unknown(name: str, known: Iterable[str]) -> str:
    """What to say after a name that is not one of those known."""
    near = get_close_matches(name, names := list(known), 1)
    return f"did you mean {near[0]}?" if near else f"there are {listing(names, 40)}"


def checked(model: type[Section], table: Any, where: str, folder: Path) -> dict[str, Any]:
    """Every key's value, defaults included. An error names all that is wrong."""
    given, problems = plain_keys(table, where), []
    for name, value in given.items():
        if name not in model.model_fields:
            advice = _ELSEWHERE.get(name) or unknown(name, model.model_fields)
            problems.append(f"{where} has no key {name}; {advice}")
        elif isinstance(value, bool) and model.model_fields[name].annotation is not bool:
            problems.append(f"{where} {name} cannot be {str(value).lower()}")
    known = {name: value for name, value in given.items() if name in model.model_fields}
    try:
        values = dict(model.model_validate(known, context=folder))
    except ValidationError as failure:
        first = {str(error["loc"][0]): error for error in reversed(failure.errors())}
        for name, error in reversed(first.items()):
            if name not in given:
                problems.append(f"{where} needs {name}")
            elif error["type"] == "value_error":
                problems.append(f"{where} {name}: {error['ctx']['error']}")
            else:
                problems.append(f"{where} {name} is {given[name]!r}: {_expected(error)}")
    if problems:
        raise InputError("\n".join(problems))
    return values


def _expected(error: Mapping[str, Any]) -> str:
    if error["type"] in ("missing", "too_long", "tuple_type"):
        return "it must be a list of as many numbers as the option takes, such as [1, 5]"
    if error["type"] == "path_type":
        return "it must be the name of a file, in quotes"
    return str(error["msg"]).replace("Input should", "it must")

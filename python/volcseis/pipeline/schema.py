"""The keys of a configuration and their types. A job's are its method's declared options."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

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

from volcseis._credentials import VARIABLE
from volcseis._errors import InputError, listing
from volcseis._files import is_address
from volcseis._methods import method_of, methods_in
from volcseis._options import option
from volcseis._options.option import Declared, declared_in
from volcseis._options.volcano import VolcanoFiles
from volcseis._times import nanoseconds

# Every windowed locator is a job. Each of these has a class of its own in jobs/kinds.py.
_OTHER_JOBS = ("detect.templates", "detect.tremor", "locate.picks")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    kind: method.function
    for package in ("detect", "locate")
    for name, method in methods_in(package).items()
    if (kind := f"{package}.{name}") in _OTHER_JOBS or method.is_windowed
}
"""The function that each kind of job runs."""


def _resolved(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "", path.expanduser()).absolute()


def _file(path: Path, info: ValidationInfo) -> Path:
    if not is_address(path):
        return _resolved(path, info)
    if info.field_name != "stations":
        raise InputError("it must be a file, and not an address")
    return path


def _time(value: Any) -> int:
    if isinstance(value, bool | int):
        raise InputError(f"it must be a time such as 2018-04-28T13:07:00, not {value!r}")
    return nanoseconds("it", value.isoformat() if type(value) is date else value)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _with_commas(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) and all(isinstance(one, str) for one in value)
    return ",".join(value) if is_list else value


File = Annotated[Path, AfterValidator(_file)]
Files = Annotated[list[File], BeforeValidator(_listed), Field(min_length=1)]
Time = Annotated[int, BeforeValidator(_time)]
Names = Annotated[str, BeforeValidator(_with_commas), Field(min_length=1)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]


class Section(BaseModel):
    """A table of a configuration, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, protected_namespaces=())


def _key(text: str, default: Any = None) -> Any:
    return Field(default, description=text)


class Top(Section):
    """The keys outside any table."""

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
    """The keys of [data]."""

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
    connections: Annotated[int, Field(ge=1, le=1000)] = _key(
        "The most that a scan has open to a data centre at once, over all threads and workers.", 4
    )


# What a key takes, for each kind of value that a command line writes as text.
_IN_A_FILE = {
    Path: File,
    list[Path]: Files,
    option.TimeText: Time,
    list[option.TimeText]: Annotated[list[Time], BeforeValidator(_listed)],
    option.Names: Names,
}


def _field(one: Declared) -> tuple[Any, Any]:
    """The type and the default of an option's key, as pydantic takes them."""
    kind = one.written_type(_IN_A_FILE)
    if one.is_required:
        return kind, _key(one.description, ...)
    # Stored settings must have 0.0, whether a key says 0 or is left out.
    return kind, _key(one.description, float(one.default) if kind is float else one.default)


def _widest_fields(parts: Iterable[Declared]) -> dict[str, Any]:
    """The keys for a dataclass of options. They take every form that a field does, unlike flags."""
    widest = (replace(one, option=replace(one.option, written=None)) for one in parts)
    return {one.name: _field(one) for one in widest}


_VOLCANO = declared_in(VolcanoFiles)
VolcanoKeys = create_model("VolcanoKeys", __base__=Section, **_widest_fields(_VOLCANO.values()))

_EVERY_JOB = {
    "start": (Time | None, _key("(UTC) This job begins no earlier.")),
    "end": (Time | None, _key("(UTC) This job ends no later.")),
}
_ON = "Locate the ``episodes`` of a detect.tremor job (the default, with one), or ``all`` the data."
_WINDOWED = {"on": (Literal["episodes", "all"] | None, _key(_ON))}


@cache
def job_keys(kind: str) -> type[Section]:
    """The keys of a kind of job, such as ``detect.tremor``."""
    method = method_of(FUNCTIONS[kind])
    keys: dict[str, Any] = {}
    for one in method.parameters.values():
        if parts := [_VOLCANO[name] for name in one.option.parts] or one.written_fields:
            keys |= _widest_fields(parts)
        elif one.option.in_job:
            keys[one.name] = _field(one)
    keys |= _EVERY_JOB | (_WINDOWED if method.is_windowed else {})
    name = Field(kind, min_length=1, description="Tells two jobs of one kind apart in the results.")
    return create_model(kind, __base__=Section, name=(str, name), **keys)


# What to say of a key that users are likely to put in the wrong place.
_ELSEWHERE = {
    "output": "it stands once, before the first [table]",
    "plot": "volcseis report draws the results",
    "threads": "give it on the command line",
    "workers": "give it on the command line",
    "scheduler": "give it on the command line",
    **dict.fromkeys(
        ("user", "username", "login", "password", "token", "credentials"),
        f"credentials go in {VARIABLE} or .netrc, since the results keep the configuration",
    ),
    "noise_span": "a run that goes on has no fixed quiet span",
    "span": "use the command for given spans",
    **dict.fromkeys(Data.model_fields, "it belongs under [data]"),
    **dict.fromkeys(VolcanoKeys.model_fields, "it belongs under [volcano]"),
}


def plain_keys(table: Any, where: str) -> dict[str, Any]:
    """A table with its keys in one spelling, so that ``Min-Channels`` is ``min_channels``."""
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
    """An error of pydantic's, in the words of a configuration."""
    if error["type"] in ("missing", "too_long", "tuple_type"):
        return "it must be a list of as many numbers as the option takes, such as [1, 5]"
    if error["type"] == "path_type":
        return "it must be the name of a file, in quotes"
    return str(error["msg"]).replace("Input should", "it must")

"""A configuration, read and checked key by key."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from volcseis._channels import ChannelId
from volcseis._checks import PathLike
from volcseis._credentials import without_credentials
from volcseis._errors import InputError, VolcseisError
from volcseis._files import is_address, read_text, reading
from volcseis._limits import CONFIG_BYTES
from volcseis._spans import FAR, Span
from volcseis.pipeline import schema

ConfigLike: TypeAlias = PathLike | Mapping[str, Any]

ARCHIVES = ("files", "sds", "fdsn")
# A job that gives one of these keys does not inherit from [volcano] those that it excludes.
_EXCLUDED_BY = {
    "velocity": ("model", "model_columns", "model_crs", "gradient", "extrapolate"),
    "model": ("velocity",),
    "cone": ("topography", "topography_crs"),
    "topography": ("cone",),
}
_STRING_OR_COMMENT = re.compile(
    r"""(\"{3}|'{3})((?s:.*?))\1(?!["'])|(")((?:\\.|[^"\\\n])*)"|(')([^'\n]*)'|(#)([^\r\n]*)"""
)
# After a scheme, a password may hold anything, even a space. Without one, it is user:password@host
# or token@host:port.
_LOGIN = re.compile(r"(://).*@|(?<![^\s'\"=])[^\s'\"=/:]+(?::[^\s\\/].*@|@(?=[\w.-]+:\d))")
_NAMED_SECRET = re.compile(r"(?i)(\b(?:password|token|secret)\s*[=:]\s*).+")


@dataclass(frozen=True)
class JobKeys:
    """One job's table: its kind, such as ``detect.tremor``, its name, and its start and end."""

    kind: str
    name: str
    span: Span
    options: Mapping[str, Any]
    """Every other key, defaults included."""


@dataclass(frozen=True)
class Config:
    """The results file, the keys under [data], the jobs, and the TOML text if there was a file.

    The text has lost any credentials, since it is stored.
    """

    output: Path
    data: Mapping[str, Any]
    jobs: tuple[JobKeys, ...]
    text: str


@contextmanager
def errors_prefixed(where: str) -> Iterator[None]:
    """Put the name of a table, such as [data], before each line of an error's message."""
    try:
        yield
    except VolcseisError as error:
        lines = (f"{where} {line}" for line in str(error).splitlines())
        raise type(error)("\n".join(lines)) from None


def read_config(source: ConfigLike) -> Config:
    """From a TOML file, or from a mapping whose paths are relative to the working folder."""
    try:
        return _read(source)
    except InputError as error:
        message = "\n".join(map(_without_logins, str(error).splitlines()))
    # Raised out here, it does not carry the first error along.
    raise InputError(message)


def _read(source: ConfigLike) -> Config:
    if isinstance(source, Mapping):
        return _config(source, Path.cwd(), "")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"config must be a TOML file or a mapping, not {type(source).__name__}")
    with reading(source) as file:
        CONFIG_BYTES.check(file.stat().st_size)
        text = read_text(file)
        return _config(_parsed(text), file.absolute().parent, _fit_to_store(text))


def _without_logins(text: str) -> str:
    return without_credentials(_LOGIN.sub(r"\1", text))


def _without_secrets(text: str) -> str:
    """For a comment, or a line that is not TOML."""
    return _NAMED_SECRET.sub(r"\1***", _without_logins(text))


def _fit_to_store(text: str) -> str:
    """Each string and comment is taken by itself, so that the rest is still the same TOML."""

    def cleaned(found: re.Match[str]) -> str:
        mark, inner = (part for part in found.groups() if part is not None)
        return (
            f"#{_without_secrets(inner)}" if mark == "#" else mark + _without_logins(inner) + mark
        )

    return _STRING_OR_COMMENT.sub(cleaned, text)


def names_file(text: str, file: Path) -> bool:
    """Whether a configuration names a file, or a wildcard for it, from whatever folder."""

    def within(value: Any) -> bool:
        if isinstance(value, dict | list):
            return any(map(within, value.values() if isinstance(value, dict) else value))
        tail = isinstance(value, str) and re.sub(r"^(\.{1,2}/|~/)+", "", value)
        return bool(tail and Path(tail).suffix and file.absolute().match(tail))

    return within(_parsed(text))


def _parsed(text: str) -> dict[str, Any]:
    """A syntax error gets its line and, for the usual mistakes, advice."""
    lines = re.split(r"\r\n|\r|\n", text)
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        advice = ""
        if "\\" in line:
            advice = "; write a path with / or in single quotes"
        elif re.search(r"= *\d+,\d", line):
            advice = "; a number takes a decimal point"
        elif "=" in line and not re.search("twice|overwrite", str(error)):
            advice = "; text needs straight quotes, and a list [brackets]"
        shown = _without_secrets(line)[:80]
        raise InputError(f"it is not valid TOML: {error}: {shown}{advice}") from None


def _config(document: Mapping[str, Any], folder: Path, text: str) -> Config:
    """Every table is checked before any error is raised, so that one run names all mistakes."""
    problems: list[str] = []

    def section(model: type[schema.Section], table: Any, where: str) -> dict[str, Any]:
        try:
            return schema.checked(model, table, where, folder)
        except InputError as error:
            problems.append(str(error))
            return {}

    given = schema.plain_keys(document, "the configuration")
    top = section(schema.Top, given, "the configuration")
    data = section(schema.Data, given.get("data", {}), "[data]")
    shared = section(schema.VolcanoKeys, given.get("volcano", {}), "[volcano]")
    jobs = []
    for kind, table in _tables(given, problems):
        model, own = schema.job_keys(kind), schema.plain_keys(table, f"[{kind}]")
        if options := section(model, own, f"[{kind}]"):
            taken = {*own, *(other for name in own for other in _EXCLUDED_BY.get(name, ()))}
            options |= {name: shared[name] for name in (shared.keys() & options.keys()) - taken}
            jobs.append((kind, options))
    if problems:
        raise InputError("\n".join(problems))
    if not jobs:
        raise InputError("there is no job; add one such as [detect.templates] or [detect.tremor]")
    if len(archives := [name for name in ARCHIVES if data[name]]) > 1:
        raise InputError(f"[data] has {' and '.join(archives)}; give one archive")
    name, count = Counter(options["name"] for _, options in jobs).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} jobs are called {name}; give each its own name")
    return Config(top["output"], data, tuple(_job(*job, data) for job in jobs), text)


def _tables(given: Mapping[str, Any], problems: list[str]) -> Iterator[tuple[str, Any]]:
    """Each job's kind and keys."""
    for group in ("detect", "locate"):
        for name, tables in schema.plain_keys(given.get(group, {}), f"[{group}]").items():
            if (kind := f"{group}.{name}") not in schema.FUNCTIONS:
                problems.append(f"there is no job {kind}; {schema.unknown(kind, schema.FUNCTIONS)}")
                continue
            yield from ((kind, one) for one in (tables if isinstance(tables, list) else [tables]))


def _job(kind: str, options: dict[str, Any], data: Mapping[str, Any]) -> JobKeys:
    """A job runs where its own start and end overlap those under [data]."""
    name = options.pop("name")
    starts, ends = (
        [time for time in (data[key], options.pop(key)) if time is not None]
        for key in ("start", "end")
    )
    span = max(starts, default=-FAR), min(ends, default=FAR)
    if span[1] <= span[0]:
        raise InputError(f"[{name}] end must be after start")
    if stations := options.get("stations"):
        options["stations"] = _station_source(stations, data)
    if options.get("remove") == "none":
        options["remove"] = None
    return JobKeys(kind, name, span, options)


def _station_source(given: Path, data: Mapping[str, Any]) -> Path:
    """A data centre without a query is asked for the stations that [data] channels names."""
    is_named = given.name.upper() == (data["fdsn"] or "").upper() and not given.exists()
    if not is_named and (not is_address(given) or "?" in str(given).rpartition("@")[2]):
        return given
    from obspy.clients.fdsn.header import URL_MAPPINGS

    patterns = [part.strip() for part in (data["channels"] or "").split(",") if part.strip()]
    if not patterns or not all(pattern.count(".") in (1, 3) for pattern in patterns):
        raise InputError(
            "stations names a data centre, so it needs a query such as ?net=AV&sta=RE*, or "
            "channels such as AV.RE*.*.?HZ under [data]"
        )
    ids = [ChannelId.parse(pattern) for pattern in patterns]
    codes = {
        "net": {one.network or "*" for one in ids},
        "sta": {one.station for one in ids},
        "cha": {one.channel or "*" for one in ids},
    }
    query = "&".join(f"{key}={','.join(sorted(own))}" for key, own in codes.items())
    centre = URL_MAPPINGS.get(given.name.upper(), given) if is_named else given
    return Path(f"{centre}?{query}")

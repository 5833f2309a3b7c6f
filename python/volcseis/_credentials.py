"""Finding the credentials for a server, and keeping them out of what is stored or printed."""

import netrc
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from volcseis._errors import InputError, warn

VARIABLE = "VOLCSEIS_CREDENTIALS"
# People do not escape what they write, so a password may hold any sign, even @ and /.
_AFTER_SCHEME = re.compile(r"(:/+)\S*@")
_IN_QUERY = re.compile(r"(?i)([?&][\w-]{0,20}(?:token|key|password|secret)=)[^&\s'\"]+")


@dataclass(frozen=True)
class Credentials:
    """A user's name and password; or, if `user` is empty, a token. It prints as neither."""

    user: str = field(repr=False)
    secret: str = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> "Credentials":
        """From ``user:password``, or a token."""
        user, colon, password = text.partition(":")
        return cls(user, password) if colon else cls("", text)


def credentials_for(host: str) -> Credentials | None:
    """Those for a host's name, without its port: from the environment, or else from .netrc."""
    return _in_environment(host.lower()) or _in_netrc(host.lower())


def without_credentials(text: str) -> str:
    """Text in which each address has lost what stood before its ``@``, and any token after it."""
    return _IN_QUERY.sub(r"\1***", _AFTER_SCHEME.sub(r"\1", text))


def _in_environment(host: str) -> Credentials | None:
    entries = [entry.rpartition("@") for entry in os.environ.get(VARIABLE, "").split()]
    if not all(login and place for login, _, place in entries):
        raise InputError(
            f"{VARIABLE} must hold USER:PASSWORD@HOST or TOKEN@HOST, with spaces between several; "
            "put a password that has a space in .netrc"
        )
    found = (login for login, _, place in entries if _host_in(place) == host)
    return next(map(Credentials.parse, found), None)


def _host_in(place: str) -> str:
    """A host's name, without the scheme, the port or the path that people copy with it."""
    name = place.rpartition("://")[2].partition("/")[0]
    return re.sub(r":\d+$", "", name).strip("[]").lower()


def _in_netrc(host: str) -> Credentials | None:
    """The ``default`` entry is not used, since it would go to every server."""
    file = Path(os.path.expanduser(os.environ.get("NETRC") or "~/.netrc"))  # noqa: PTH111
    try:
        machines = netrc.netrc(str(file)).hosts
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, netrc.NetrcParseError) as error:
        # The parser's own message quotes a word of the file, which may be a password.
        line = f" near line {error.lineno}" if isinstance(error, netrc.NetrcParseError) else ""
        warn(f"{file} cannot be read{line}, so no credentials are taken from it")
        return None
    for name, (user, _, password) in machines.items():
        if name != "default" and _host_in(name) == host and password:
            return Credentials(user, password)
    return None

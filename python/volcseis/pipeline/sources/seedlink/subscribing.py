"""Opening a stream: credentials, then each station, with a plainer request where one is refused."""

from collections.abc import Callable, Mapping

from seedlink_client import SeedLinkError, SeedLinkResponse

from volcseis._credentials import VARIABLE, credentials_for
from volcseis._errors import listing
from volcseis.pipeline.sources.seedlink.asking import select_command, station_command
from volcseis.pipeline.sources.seedlink.connection import (
    Connection,
    DeniedError,
    is_denial,
    words_of,
)
from volcseis.pipeline.sources.seedlink.resuming import Resumption


class Subscription:
    """What one server is asked for. `say` takes the rest of a sentence about that server."""

    def __init__(
        self,
        host: str,
        selectors: Mapping[str, list[str]],
        resumption: Resumption,
        say: Callable[[str], None],
    ) -> None:
        self._host, self._selectors, self._resumption, self._say = host, selectors, resumption, say
        self._login, self._is_demanded = credentials_for(host), False
        self._was_sent = self._is_rejected = False
        self._without_login = ""
        self._refusals: dict[str, int] = {}
        self._unselected: set[str] = set()

    def open(self, link: Connection) -> bool:
        """Start the stream. False if that takes a new connection, and a plainer request.

        Servers differ in what an ERROR leaves of the request, so none is mended in place.
        """
        link.connect()
        if not self._is_rejected and not self._log_in(link):
            self._is_rejected = True
            return False
        stations = self._resumption.stations(self._selectors)
        absent, untimed, is_accepted = {}, [], True
        for station, selectors in stations.items():
            if not (reply := link.ask(station_command(link.version, station))):
                absent[station] = reply
                continue
            for selector in () if station in self._unselected else selectors:
                if not link.ask(select_command(link.version, selector)):
                    self._unselected.add(station)
                    is_accepted = False
            ways = self._resumption.commands(station, link.version, link.server_id or "")
            tried = min(self._refusals.get(station, 0), len(ways) - 1)
            if reply := link.ask(ways[tried]):
                untimed += [station] * (0 < tried == len(ways) - 1)
            elif tried < len(ways) - 1:
                self._refusals[station], is_accepted = tried + 1, False
            else:
                absent[station] = reply
        if is_accepted:
            # Each connection tries the best way again, since the server's answer may change.
            self._refusals, self._unselected, self._is_rejected = {}, set(), False
            self._tell_refusals(absent, len(absent) == len(stations))
            if untimed:
                self._say(f" cannot start {listing(untimed)} from a time, and sends what is new")
            link.tell("END")
        return is_accepted

    def may_log_in(self) -> bool:
        """The server wants credentials. Whether there are any that it has not yet been given."""
        login = credentials_for(self._host)
        is_new = login is not None and (
            login != self._login or not (self._was_sent or self._is_demanded)
        )
        self._login, self._is_demanded = login, True
        return is_new

    def why_denied(self) -> str:
        return f"it needs authentication{self._without_login or ', and denies this user the data'}"

    def _log_in(self, link: Connection) -> bool:
        """False if the server rejects the credentials.

        The same password may serve a data centre, so it goes unencrypted only on demand.
        """
        self._without_login = ""
        if link.version == 3:
            self._without_login = ", but offers only SeedLink 3, which has no way to give it"
        elif self._login is None:
            self._without_login = f"; put credentials for {self._host} in {VARIABLE} or .netrc"
        elif link.is_private or self._is_demanded:
            self._was_sent = True
            if not link.log_in(self._login):
                self._without_login = f", and does not accept the credentials for {self._host}"
                self._say(f" does not accept the credentials for {self._host}; going on without")
                return False
        return True

    def _tell_refusals(self, absent: Mapping[str, SeedLinkResponse], is_all: bool) -> None:
        names = listing(name + words_of(reply) for name, reply in absent.items())
        if any(map(is_denial, absent.values())):
            if is_all or (self._login and not (self._was_sent or self._is_demanded)):
                raise DeniedError("it needs authentication")
            self._say(f" does not offer {names}; {self.why_denied()}")
        elif is_all:
            raise SeedLinkError(f"it does not offer {names}")
        elif absent:
            self._say(f" does not offer {names}")

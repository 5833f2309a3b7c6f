"""Asking a data centre over HTTP: whole replies or an error, with its waits and redirects."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urljoin, urlsplit

import requests
from requests.auth import AuthBase, HTTPDigestAuth

from volcseis._credentials import Credentials, credentials_for, without_credentials
from volcseis._errors import InputError, VolcseisError, warn
from volcseis._version import __version__
from volcseis.io.services.address import Address
from volcseis.io.services.connections import connection_to

T = TypeVar("T")

PAUSES_S = (1, 4)
"""Before the second and the third try of a request."""
_LONGEST_WAIT_S = 900
_MOST_WAITS = 10
_MOST_REDIRECTS = 10
_MOST_BYTES = 2**31
# EarthScope's Web Service Shell adds this when its back end stalls after the status has gone out.
_STREAM_ERROR = b"#STREAMERROR##STREAMERROR"
_MEANINGS = {
    400: "Bad request",
    401: "Credentials are needed",
    403: "Access is refused",
    404: "There is no such service",
    413: "The request is too large",
    429: "Too many requests",
    500: "Internal server error",
    503: "Service temporarily unavailable",
}


class ServiceError(VolcseisError):
    """A request failed. `status` is the reply's, or 0 if there was none or it was of no use."""

    def __init__(self, cause: str, status: int = 0, retry_after: float | None = None) -> None:
        super().__init__(cause)
        self.status, self.retry_after = status, retry_after

    @property
    def may_pass(self) -> bool:
        return self.status in (0, 408, 429) or (self.status >= 500 and self.status != 501)


class Reply(NamedTuple):
    """`is_framed` if it stated its length or came in chunks, so that a cut would have shown."""

    content: bytes
    is_framed: bool


class _Token(AuthBase):
    """With no token it adds nothing, and keeps requests from sending .netrc's passwords itself."""

    def __init__(self, token: str = "") -> None:
        self._token = token

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request


class _Digest(HTTPDigestAuth):
    """The challenge is answered on a new connection, since the server is closing the first."""

    def handle_401(self, r: requests.Response, **options: Any) -> requests.Response:
        if r.status_code == 401 and (connection := r.raw.connection):
            _ = r.content
            connection.close()
        return super().handle_401(r, **options)


@dataclass(eq=False)
class Client:
    """The threads of a process share one, so that all of them wait when the server asks for it.

    Attributes:
        timeout: Seconds for which the server may be silent.
        connections: How many may be open at once.
        pauses: Seconds before each further try of a request that failed.
    """

    address: Address
    timeout: float = 120.0
    connections: int = 4
    pauses: Sequence[float] = PAUSES_S
    _busy_until: float = field(default=0.0, init=False)

    def credentials(self) -> Credentials | None:
        """They are looked up by the process that asks, so that a cluster need not carry them."""
        return self.address.written or credentials_for(urlsplit(self.address.root).hostname or "")

    def ask(
        self,
        url: str,
        body: str | None,
        read: Callable[[Reply], T],
        check_stop: Callable[[], None] = lambda: None,
        credentials: Credentials | None = None,
    ) -> T:
        """POST the body, or GET without one. If `read` raises a ServiceError, the try has failed.

        The connection stays counted during a wait, or other workers would take it and ask instead.
        """
        pauses, waits = iter(self.pauses), 0
        with connection_to(urlsplit(self.address.root).netloc, self.connections, check_stop):
            while True:
                self._wait_while_busy(check_stop)
                try:
                    return read(self._follow(url, body, credentials, check_stop))
                except ServiceError as error:
                    failure = ServiceError(_fit_to_print(str(error), credentials), error.status)
                    wait = error.retry_after
                if not failure.may_pass:
                    raise failure
                if wait is not None:
                    self._busy_until = max(self._busy_until, time.time() + max(wait, 0.1))
                    if (waits := waits + 1) > _MOST_WAITS:
                        raise failure
                elif (pause := next(pauses, None)) is None:
                    raise failure
                else:
                    _sleep(pause, check_stop)

    def _wait_while_busy(self, check_stop: Callable[[], None]) -> None:
        while (left := self._busy_until - time.time()) > 0:
            if left > _LONGEST_WAIT_S:
                raise ServiceError(f"it asks for a wait of {left / 60:,.0f} minutes", 429)
            _sleep(left, check_stop)

    def _follow(
        self, url: str, body: str | None, own: Credentials | None, check_stop: Callable[[], None]
    ) -> Reply:
        """One try. Redirects are followed here, since requests would drop the body at some."""
        first, credentials = url, own
        try:
            for _ in range(_MOST_REDIRECTS):
                with self._send(url, body, credentials) as response:
                    if not response.is_redirect:
                        return _reply(response, check_stop)
                    url = urljoin(url, response.headers["Location"])
                    # 303 points to where the result is, unless it only names another service.
                    if response.status_code == 303 and not url.endswith(("/query", "/queryauth")):
                        body = None
                credentials = own and _after_redirect(first, url, own)
        except ServiceError as error:
            where = f" (redirected to {urlsplit(url).hostname})" if url != first else ""
            cause = _fit_to_print(str(error), credentials) + where
            raise ServiceError(cause, error.status, error.retry_after) from None
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise ServiceError(_fit_to_print(self._cause(error), credentials)) from None
        raise ServiceError(f"it redirects more than {_MOST_REDIRECTS} times", 310)

    def _send(
        self, url: str, body: str | None, credentials: Credentials | None
    ) -> requests.Response:
        headers = {"User-Agent": f"volcseis/{__version__}", "Connection": "close"}
        if body is not None:
            # Samples are compressed already.
            headers |= {"Content-Type": "text/plain", "Accept-Encoding": "identity"}
        return requests.request(
            "GET" if body is None else "POST",
            url,
            data=None if body is None else body.encode(),
            headers=headers,
            auth=_authentication(url, credentials),
            timeout=self.timeout,
            allow_redirects=False,
            stream=True,
        )

    def _cause(self, error: BaseException) -> str:
        """The library wraps the system's error in several of its own."""
        is_cut = isinstance(error, requests.exceptions.ChunkedEncodingError)
        while (inner := error.__cause__ or error.__context__) is not None:
            error = inner
        if isinstance(error, TimeoutError):
            return f"it was silent for {self.timeout:g} s"
        return "its reply was cut short" if is_cut else str(error) or type(error).__name__


def _authentication(url: str, credentials: Credentials | None) -> AuthBase:
    if credentials is None:
        return _Token()
    if credentials.user:
        return _Digest(credentials.user, credentials.secret)
    parts = urlsplit(url)
    if parts.scheme == "https" or parts.hostname in ("localhost", "127.0.0.1", "::1"):
        return _Token(credentials.secret)
    warn(f"the token for {parts.hostname} is not sent, since anyone could read it; use https")
    return _Token()


def _after_redirect(first: str, url: str, own: Credentials) -> Credentials | None:
    """Another host gets only its own, and another port of the same host gets none."""
    old, new = urlsplit(first), urlsplit(url)
    if (old.scheme, new.scheme) == ("https", "http"):
        return None
    if new.hostname != old.hostname:
        return credentials_for(new.hostname or "")
    usual = (None, 80, 443)
    return own if new.port == old.port or (new.port in usual and old.port in usual) else None


def _reply(response: requests.Response, check_stop: Callable[[], None]) -> Reply:
    if (status := response.status_code) == 204:
        return Reply(b"", True)
    if status != 200:
        said = b""
        with suppress(OSError):
            said = next(response.iter_content(8192), b"")
        cause = f"{_MEANINGS.get(status, response.reason)} (HTTP {status})"
        raise ServiceError(cause + quoted(said), status, _retry_after(response))
    blocks, size = [], 0
    for block in response.iter_content(2**16):
        check_stop()
        blocks.append(block)
        if (size := size + len(block)) > _MOST_BYTES:
            raise ServiceError(f"its reply has over {_MOST_BYTES:,} bytes", 413)
    content = b"".join(blocks)
    if response.raw.length_remaining:  # which urllib3 checks by itself only from version 2 on
        raise ServiceError("its reply was cut short")
    if _STREAM_ERROR in content:
        raise ServiceError("its reply was cut short, and ends in STREAMERROR")
    if re.match(rb"(?is)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(html|head|body)\b", content[:2048]):
        raise ServiceError(f"its reply is a web page{quoted(content)}")
    return Reply(content, response.raw.length_remaining == 0 or bool(response.raw.chunked))


def _retry_after(response: requests.Response) -> float | None:
    """Seconds to wait. A date is taken against the server's own clock, if it gives that."""

    def date(name: str) -> float | None:
        try:
            given = parsedate_to_datetime(response.headers.get(name, ""))
            return given.replace(tzinfo=given.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            return None

    if re.fullmatch(r"\d{1,12}(\.\d+)?", text := response.headers.get("Retry-After", "").strip()):
        return float(text)
    return None if (then := date("Retry-After")) is None else then - (date("Date") or time.time())


def quoted(content: bytes) -> str:
    """The words at the start of a reply, without markup, to follow a message."""
    text = content[:8192].decode(errors="replace")
    words = re.sub(r"(?is)<(style|script)\b.*?</\1>|<[^<>]*>", " ", text).split()
    is_text = words and all(word.isprintable() for word in words)
    return f": {' '.join(words)}" if is_text else ""


def _fit_to_print(text: str, credentials: Credentials | None) -> str:
    """A server may repeat what it was sent, and so may an error of the library."""
    text = without_credentials(text)
    if credentials:
        text = text.replace(credentials.secret, "***") if credentials.secret else text
        if credentials.user:
            text = re.sub(rf"(?<!\w){re.escape(credentials.user)}(?!\w)", "***", text)
    return text if len(text) <= 240 else f"{text[:180]}...{text[-57:]}"


def _sleep(seconds: float, check_stop: Callable[[], None]) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        check_stop()
        time.sleep(min(left, 0.2))

"""Where a web service is, from an address as people write it."""

import re
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from volcseis._credentials import Credentials, without_credentials
from volcseis._errors import InputError

# What people copy from a centre's pages after its own address.
_SERVICE = re.compile(
    r"(?:/(fdsnws|ph5ws))?"
    r"(?:/(?:dataselect|station|event|availability)"
    r"(?:/\d+(?:/(?:query|queryauth|version|builder|application\.wadl))?)?)?$"
)


@dataclass(frozen=True)
class Address:
    """A data centre.

    Attributes:
        centre: What messages call it.
        root: What its services' addresses begin with, such as ``https://example.org/fdsnws``.
        query: What was written after a question mark.
        written: The credentials that were written into the address. No other field has them.
    """

    centre: str
    root: str
    query: str = ""
    written: Credentials | None = None

    @classmethod
    def parse(cls, text: str) -> "Address":
        """From a centre's name in ObsPy, its address, or that of one of its services."""
        from obspy.clients.fdsn import header

        if known := header.URL_MAPPINGS.get(name := text.strip().upper()):
            return cls(known, known + header.URL_MAPPING_SUBPATHS.get(name, "/fdsnws"))
        # A path keeps only one of the two slashes.
        parts = re.fullmatch(r"(?is)(https?):/+(?:((?:(?!/fdsnws/).)*)@)?(.*)", text.strip())
        try:
            url = urlsplit(f"{parts[1]}://{parts[3]}" if parts else "")
            is_valid = bool(url.hostname) and url.port != 0 and not re.search(r"[\s@]", url.netloc)
        except ValueError:
            is_valid = False
        if not (parts and is_valid):
            shown = without_credentials(text).rpartition("@")[2]
            raise InputError(
                f"{shown!r} is neither an address such as https://example.org nor the name of a "
                "data centre that ObsPy knows"
            )
        path = url.path.rstrip("/")
        service = _SERVICE.search(path)
        assert service is not None  # it also matches nothing at the end
        centre = f"{url.scheme}://{url.netloc}{path[: service.start()]}"
        # Only a service's whole address shows that a centre has no /fdsnws in it.
        folder = service[1] or ("" if re.search(r"/\d", service[0]) else "fdsnws")
        if service[0] and not service[1] and folder:
            centre += service[0]
        written = Credentials.parse(parts[2]) if parts[2] else None
        written = written and Credentials(unquote(written.user), unquote(written.secret))
        return cls(centre, f"{centre}/{folder}".rstrip("/"), url.query, written)

    def url(self, service: str, method: str = "query") -> str:
        return f"{self.root}/{service}/1/{method}"

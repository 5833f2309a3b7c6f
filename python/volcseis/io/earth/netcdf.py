"""Opening NetCDF files, and what CF's conventions say of their variables."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pyproj import CRS
from pyproj.exceptions import ProjError

from volcseis._errors import InputError, VolcseisError

if TYPE_CHECKING:
    from netCDF4 import Dataset

# The NetCDF library can crash if two threads are in it, even with different files.
_LOCK = threading.RLock()
os.register_at_fork(
    before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
)


def is_netcdf(file: Path) -> bool:
    with file.open("rb") as handle:
        return handle.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@contextmanager
def opened(file: Path, mode: Literal["r", "w"] = "r") -> Iterator["Dataset"]:
    """Yield the open file, while no other thread has one."""
    from netCDF4 import Dataset

    try:
        # A resolved path cannot be taken for the address of a server.
        with _LOCK, Dataset(file.resolve(), mode) as dataset:
            yield dataset
    except RuntimeError as error:
        if mode == "w":
            raise VolcseisError(f"the NetCDF file could not be written: {error}") from None
        raise InputError(f"the NetCDF file is damaged: {error}") from None


def attribute(owner: Any, name: str) -> str:
    """An attribute of a file or a variable as text, whatever its case; '' if there is none."""
    found = (owner.getncattr(key) for key in owner.ncattrs() if key.lower() == name)
    return str(next(found, "")).strip()


def grid_mapping(dataset: "Dataset", variable: Any) -> str | None:
    """The coordinate system that a variable refers to, as WKT."""
    name = attribute(variable, "grid_mapping").lower()
    mapping = next((v for key, v in dataset.variables.items() if key.lower() == name), None)
    if mapping is None:
        return None
    if text := attribute(mapping, "crs_wkt") or attribute(mapping, "spatial_ref"):
        return text
    try:
        return CRS.from_cf({key: mapping.getncattr(key) for key in mapping.ncattrs()}).to_wkt()
    except (ProjError, KeyError, ValueError):
        return None

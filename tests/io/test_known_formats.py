"""A file that a reader refuses is named, if its format is the cause."""

import gzip
import re

import pytest

from volcseis import InputError
from volcseis.io.known_formats import FORMATS, named, naming

STATIONS = b"# survey of 2019\nstation,latitude,longitude,elevation_m\nTOP,19,-98,4000\n"


@pytest.mark.parametrize(
    ("contents", "wanted", "cause"),
    [
        (STATIONS, "picks", "a table of stations, and not picks"),
        (STATIONS.decode().encode("utf-16"), "picks", "a table of stations, and not picks"),
        (gzip.compress(STATIONS), "stations", "gzip archive, which is not read; unpack it"),
        (b"<!DOCTYPE html><html>Log in</html>", "waveforms", "a web page"),
        (b"EHFA_HEADER_TAG\0\0", "topography", "ERDAS .* gdal_translate"),
        (b"EHFA_HEADER_TAG\0\0", "stations", "holds topography, and not stations"),
    ],
)
def test_the_format_is_named(tmp_path, contents, wanted, cause):
    (file := tmp_path / "file").write_bytes(contents)
    with pytest.raises(InputError, match=cause), naming(file, wanted):
        raise InputError("the reader's own words")


@pytest.mark.parametrize("contents", [STATIONS, b"", b"some words\n"])
def test_the_reader_knows_best_of_its_own_formats_and_of_unknown_ones(tmp_path, contents):
    (file := tmp_path / "file").write_bytes(contents)
    assert named(file, "stations") is None


def test_each_format_is_read_or_has_a_remedy():
    for one in FORMATS:
        assert one.holds or one.remedy
        assert not re.search(one.sign, "", re.MULTILINE)

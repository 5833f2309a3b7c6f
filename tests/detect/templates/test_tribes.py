"""The sample tribe and its detections are EQcorrscan's own; tools/make_tribe.py made them."""

import contextlib
import io
import json
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repeating
import volcseis as vs
from repeating import START

SAMPLE = Path(__file__).with_name("samples") / "tribe.tgz"
THEIRS = json.loads(SAMPLE.with_suffix(".json").read_text())
TABLE = "template_parameters.csv"
with tarfile.open(SAMPLE) as _archive:
    FILES = {Path(m.name).name: _archive.extractfile(m).read() for m in _archive if m.isfile()}
SMALL = {TABLE: FILES[TABLE].splitlines()[0], "usual-0.ms": FILES["usual-0.ms"]}


@pytest.fixture(scope="module")
def tribe():
    return vs.read_templates(SAMPLE)


@pytest.fixture(scope="module")
def stream():
    return repeating.stream()


def archived(files, mode="w"):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=mode) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


def read(folder, content, name="tribe.tgz", **options):
    (folder / name).write_bytes(content)
    return vs.read_templates(folder / name, **options)


def test_the_settings_the_events_and_both_windows_of_each_channel(tribe):
    template = tribe["usual-1"]
    assert (len(tribe), template.band, template.rate) == (10, (2, 8), 25)
    assert (template.origin, template.phases) == (START + 60, ("P", "S") * 3)
    starts = [trace.stats.starttime - template.origin for trace in template.to_obspy()]
    picks = np.ravel(list(repeating.TRAVEL.values()))
    assert starts == pytest.approx(picks - repeating.PREPICK, abs=0.021)


@pytest.mark.parametrize("name", THEIRS)
def test_the_detections_are_eqcorrscans(tribe, stream, name):
    found = vs.detect.templates(stream, tribe[name], threshold=0.6, separation=5)
    times, correlations = np.transpose(THEIRS[name])
    assert [one.time - START for one in found] == pytest.approx(times, abs=0.51 / tribe[name].rate)
    # Our resampling passes less just under the Nyquist frequency.
    tolerance = 3e-3 if "nyquist" in name else 1e-4
    assert [one.correlation for one in found] == pytest.approx(correlations, abs=tolerance)
    assert (found[0].amplitude_ratio, found[0].n_channels) == (pytest.approx(1, abs=0.005), 6)


def test_a_folder_a_library_and_a_stack_keep_the_tribes_filter(tribe, stream, tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    vs.read_templates(tmp_path).write(tmp_path / "library.npz")
    template = vs.read_templates(tmp_path / "library.npz")["gentle-0"]
    found = vs.detect.templates(stream, template)
    events = vs.detect.extract(stream, found)
    np.testing.assert_allclose(events[0].data, tribe["gentle-0"].data, atol=5)
    assert vs.detect.templates(stream, vs.detect.stack(events))[0].correlation > 0.995
    table = vs.detect.differential_times(events)
    assert (len(table), set(table["phase"])) == (18, {"P", "S"})
    assert table["dt_s"].abs().max() < 0.003


def test_a_library_of_the_second_format_opens():
    (template,) = vs.read_templates(SAMPLE.with_name("format-2.npz"))
    assert (template.ids[:2], template._corners) == (("XX.AAA..HHZ",) * 2, 3)


def test_a_plain_file_with_two_windows_on_a_channel(stream):
    windows = stream.slice(START + 20.8, START + 22.8) + stream.slice(START + 22, START + 24)
    found = vs.detect.templates(stream, windows, threshold=0.7)
    assert [(round(one.time - START), one.n_channels) for one in found] == [
        (21, 6),
        (111, 6),
        (201, 6),
    ]


def test_a_bad_template_or_catalogue_costs_only_itself(tmp_path):
    files = FILES | {"usual-0.ms": FILES["usual-0.ms"][:5000], "tribe_cat.xml": b"<q"}
    del files["usual-1.ms"]
    with pytest.warns(vs.VolcseisWarning) as caught:
        assert len(read(tmp_path, archived(files))) == 8
    text = " ".join(str(one.message) for one in caught)
    assert all(part in text for part in ("usual-0.ms is damaged", "no usual-1.ms", "no origins"))


def test_an_archive_is_not_unpacked_and_its_links_are_not_followed(tmp_path):
    folder = tmp_path / "inner"
    folder.mkdir()
    assert len(read(folder, archived({f"../{name}": data for name, data in SMALL.items()}))) == 1
    assert [file.name for file in tmp_path.rglob("*")] == ["inner", "tribe.tgz"]
    (tmp_path / "outside.ms").write_bytes(SMALL["usual-0.ms"])
    (folder / "usual-0.ms").symlink_to(tmp_path / "outside.ms")
    (folder / TABLE).write_bytes(SMALL[TABLE])
    with tarfile.open(tmp_path / "linked.tar", "w") as archive:
        archive.add(folder, "tribe")
    with pytest.raises(vs.InputError, match=r"there is no usual-0\.ms"):
        vs.read_templates(tmp_path / "linked.tar")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"25.0", b"50.0", "sampled at 25 Hz, and the table says 50"),
        (b"8.0", b"eight", "highcut of usual-0 is 'eight'"),
        (b"8.0", b"13", "Nyquist"),
        (b"order: 4", b"order: 400", "1 to 16 corners"),
        (b"name", b"label", "line 1"),
    ],
)
def test_a_table_that_is_wrong(tmp_path, old, new, message):
    with pytest.raises(vs.InputError, match=message):
        read(tmp_path, archived(SMALL | {TABLE: SMALL[TABLE].replace(old, new)}))


def test_other_refusals(tmp_path):
    with pytest.raises(vs.InputError, match="damaged, or cut short"):
        read(tmp_path, SAMPLE.read_bytes()[:9000])
    with pytest.raises(vs.InputError, match=r"pickle.*Tribe\.write"):
        read(tmp_path, b"\x80\x04", "tribe.pkl")
    with pytest.raises(vs.InputError, match="was made with band"):
        read(tmp_path, archived(SMALL), band=(1, 5))


@st.composite
def mutated(draw, content):
    result = bytearray(content)
    words = st.sampled_from(
        [b"", b"None", b"nan", b"-", b"1e999", b"1e-9", b"0", b",", b":", b"\n"]
    )
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, min(len(result), 700)))
        new = draw(words | st.binary(max_size=4))
        result[at : at + draw(st.sampled_from([0, 3, len(new)]))] = new
    return bytes(result)


@settings(max_examples=80)
@given(
    st.binary(max_size=600)
    | mutated(archived(SMALL))
    | mutated(archived(SMALL, "w:bz2"))
    | st.one_of(
        mutated(content).map(lambda data, name=name: archived(SMALL | {name: data}))
        for name, content in (SMALL | {"tribe_cat.xml": FILES["tribe_cat.xml"][:600]}).items()
    )
)
def test_any_bytes_give_templates_or_an_input_error(tmp_path_factory, content):
    with warnings.catch_warnings(), contextlib.suppress(vs.InputError):
        warnings.simplefilter("ignore", vs.VolcseisWarning)
        for template in read(tmp_path_factory.getbasetemp(), content):
            assert np.isfinite(template.data).all()

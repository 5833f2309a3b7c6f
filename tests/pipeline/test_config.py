"""A configuration is checked in full before any work."""

import re
import shutil

import pytest

import interface
import observatory
import volcseis as vs
from volcseis.pipeline import schema

SMALLEST = """output = "results.sqlite"

[data]
files = "archive/*.mseed"
start = 2019-12-31T22:30:00
end = "2019-12-31 22:35:00"

[detect.templates]
template = ["event.mseed"]
min_channels = 2
threshold = 0.5
"""
VOLCANO = '[volcano]\nstations = "stations.csv"\nvelocity = 2.5\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "threshold",
            "treshold",
            r"\[detect.templates\] has no key treshold; did you mean threshold",
        ),
        ("[data]", "[dat]", "has no key dat; did you mean data"),
        ("files", "file", r"\[data\] has no key file; did you mean files"),
        (".templates]", ".template]", "no job detect.template; did you mean detect.templates"),
        ("min_channels", "chunk_s", r"no key chunk_s; it belongs under \[data\]"),
        ('output = "results.sqlite"', "", "needs output"),
        ("results.sqlite", "absent/results.sqlite", "not in a folder that can be written to"),
        ("results.sqlite", "stations.csv", "stations.csv is damaged, or is not from volcseis"),
        ("0.5", "0,5", "line 11.*a number takes a decimal point"),
        ("0.5", '"high"', "threshold is 'high': it must be a valid number"),
        ("0.5", "true", "threshold cannot be true"),
        ("0.5", "nan", "threshold is nan: it must be a finite number"),
        ("0.5", "5", r"\[detect.templates\] threshold is a mean correlation"),
        ("0.5", "0.5\nband = [2]", "band is .2.: it must be a list of as many numbers"),
        ("0.5", "0.5\nband = [2, 20]", "Nyquist"),
        ("0.5", '0.5\npolarity = "both"', "it must be 'same' or 'either'"),
        ("0.5", '0.5\nremove = "sensitivity"', "needs StationXML"),
        ("0.5", "0.5\nMin-Channels = 3", "has min_channels twice"),
        ("archive/*.mseed", r"C:\data\x", "write a path with / or in single quotes"),
        ("archive/*", "elsewhere/*", "no such file"),
        ("event.mseed", "absent.mseed", "absent.mseed: no such file"),
        ("[data]", '[data]\nsds = "archive"', "has files and sds; give one archive"),
        ("[data]", '[data]\nchannels = "*N"', "leave out those of the templates, XX.S00"),
        ("[data]", "[data]\nchunk_s = 0", "chunk_s is 0: it must be greater"),
        ('files = "archive/*.mseed"', 'sds = "archive"', "no day files of the form YEAR/NET"),
        ('files = "archive/*.mseed"', 'fdsn = "nowhere"', "neither an address"),
        ('files = "archive/*.mseed"', "", "needs one of files, sds, fdsn"),
        ("2019-12-31 22:35:00", "1/2/2020", "end: it is .1/2/2020., which could have the day or"),
        ("2019-12-31 22:35:00", "2019-01-01", "end must be after start"),
        (
            "2019-12-31",
            "2018-12-31",
            "no data between start and end; it runs from 2019-12-31T22:30",
        ),
        ("0.5", "0.5\n[locate.envelope]\nwindow = 60", r"\[locate.envelope\] give stations"),
        ("0.5", f"0.5\n{VOLCANO}[locate.envelope]", "give a window; or add"),
        ("0.5", f"0.5\n{VOLCANO}[locate.envelope]\nwindow = 0.1", "window must be at least"),
        ("0.5", f"0.5\n{VOLCANO}[locate.joint]\nwindow = 60\nremove = 'response'", "StationXML"),
        ("0.5", f"0.5\n{VOLCANO}[locate.phase]\non = 'episodes'", "no episodes to locate"),
        ("0.5", f"0.5\n{VOLCANO}spacing = 1e-4\n[locate.semblance]\nwindow = 9", "the spacing"),
        (
            "0.5",
            f"0.5\n{VOLCANO}[locate.amplitude]\nwindow = 9\nq = 9\nattenuation = 1",
            "not both",
        ),
        ("0.5", "0.5\n[[detect.tremor]]\n[[detect.tremor]]", "2 jobs are called detect.tremor"),
        ("0.5", "0.5\n[detect.tremor]\nthreshold = 0.5", "must be over 1"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, site, old, new, message):
    (site / "run.toml").write_text(SMALLEST.replace(old, new))
    before = {file: file.read_bytes() for file in site.iterdir() if file.is_file()}
    code, out, err = cli("scan", site / "run.toml")
    assert (code, out) == (2, "")
    assert re.match(f"error: .*{message}", err)
    assert {file: file.read_bytes() for file in site.iterdir() if file.is_file()} == before


def test_all_wrong_keys_are_named_at_once(site):
    (site / "run.toml").write_text(
        SMALLEST.replace("start", "strat").replace("0.5", "[1]\nmda = 9")
    )
    with pytest.raises(vs.InputError, match=r"(?s)strat.*start.*mda.*mad.*threshold"):
        vs.check_config(site / "run.toml")


def test_a_template_of_other_channels_lists_both(site, config):
    (site / "archive" / "S05.mseed").rename(site / "one.mseed")
    jobs = {"detect": {"templates": {"template": "event.mseed", "channels": "*.S05.*"}}}
    with pytest.raises(vs.InputError, match=r"it has XX.S05..HHZ, and the data has XX.S00"):
        vs.scan(config(jobs))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"# Popocatépetl\n{text}".encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").replace(" = ", "\t=\t").encode(),
        lambda text: re.sub(r"(?m)^[\w\[\].]+", lambda key: key[0].title(), text).encode(),
        lambda text: (
            text.replace("min_c", "min-c").replace('["event.mseed"]', "'event.mseed'").encode()
        ),
        lambda text: (
            text.replace("T22:30:00", "T16:30:00-06:00")
            .replace("2019-12-31 ", "2019/12/31 ")
            .encode()
        ),
    ],
)
def test_it_may_be_saved_in_many_ways(site, saved):
    (site / "run.toml").write_bytes(saved(SMALLEST))
    results = vs.scan(site / "run.toml")
    assert [round(row.time - observatory.START, 1) for row in results.detections()] == [100.3]
    chunks = results.chunks()
    assert (chunks.start[0], chunks.end.iloc[-1]) == tuple(
        map(type(chunks.start[0]), ["2019-12-31T22:30Z", "2019-12-31T22:35Z"])
    )
    assert results.settings["detect.templates"]["min_channels"] == 2


@pytest.mark.parametrize("kind", schema.FUNCTIONS)
def test_a_jobs_keys_are_its_commands_options(kind):
    command = interface.command(*kind.split("."))
    outputs = r"waveforms|output|plot.*|save_.*|color|arrivals|tracks|measurements|profile|ledger"
    options = {
        {"times": "time"}.get(option, option)
        for option in (one.name for one in command.params)
        if not re.fullmatch(f"{outputs}|threads|noise_span|spans", option)
    }
    assert options <= set(schema.job_keys(kind).model_fields)


@pytest.mark.parametrize("table", [schema.Top, schema.Data, schema.VolcanoKeys])
def test_every_key_has_help(table):
    assert [name for name, key in table.model_fields.items() if not key.description] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertainty": -1}, "uncertainty must be"),
        ({"max_distance": 900}, "max_distance is at most"),
        ({"spacing": 1e-4}, "start grid"),
        ({"corrections": "twice.csv"}, "S00 has two P corrections"),
    ],
)
def test_a_mistake_with_picks_is_named_and_nothing_is_written(site, config, keys, message):
    rows = [f"e,{code},P,{observatory.START + 1.23}" for code in observatory.NETWORK]
    (site / "picks.csv").write_text("\n".join(["event,station,phase,time", *rows]))
    (site / "twice.csv").write_text("station,phase,correction_s\nS00,P,0.1\nS00,P,0.2\n")
    with pytest.raises(vs.VolcseisError, match=rf"\[locate.picks\] .*{message}"):
        vs.scan(config({"locate": {"picks": {"picks": "picks.csv", **keys}}}))
    assert not (site / "run.sqlite").exists()


def test_a_job_overrides_the_volcano(site, config):
    (site / "model.csv").write_text("depth_km,vp\n-3,4\n")
    jobs = {
        "locate": {"envelope": {"window": 60, "model": "model.csv"}, "amplitude": {"window": 60}}
    }
    settings = vs.scan(config(jobs, end=observatory.START + 1)).settings
    assert [own["model"]["vp"] for own in settings.values()] == [[2.5], [4.0]]


def test_templates_are_cut_from_the_archive(config):
    time = observatory.START + observatory.EVENTS[0]
    jobs = {"detect": {"templates": {"time": time, "length": 6, "band": [2, 8], "threshold": 0.8}}}
    found = vs.scan(config(jobs, end=observatory.START + 3000)).detections()
    assert (found[0].time - time, found[0].correlation) == pytest.approx((0, 1), abs=0.021)
    assert found[0].template == "20191231T223140.300"


def test_the_commented_example(demo, cli, tmp_path):
    folder = shutil.copytree(demo[0], tmp_path / "demo", ignore=shutil.ignore_patterns("*.sqlite"))
    code, _, err = cli("scan", "--check", folder / "observatory.toml")
    assert code == 0
    assert err.endswith("its jobs are detect.templates, detect.tremor, locate.semblance\n")
    assert not (folder / "results.sqlite").exists()

    # Each key that it leaves commented out is a valid one.
    text = re.sub(
        r"(?m)^# (\[|(?!sds|fdsn|topo|site_)\w+ = )",
        r"\1",
        (folder / "observatory.toml").read_text(),
    )
    (folder / "all.toml").write_text(re.sub(r'"AV[^\]]*', '"*.*.*.*"', text))
    assert len(vs.check_config(folder / "all.toml")) == 5

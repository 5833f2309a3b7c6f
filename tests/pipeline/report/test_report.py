"""The page in a real browser, the exports, and the stored format."""

import csv
import html
import json
import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import observatory
import swarm
import truth
import volcseis as vs
from observatory import START
from volcseis.pipeline.jobs.templates import TemplateJob

SAMPLE = Path(__file__).parents[2] / "results" / "format-1"
# It opens the page in a frame, and writes what the browser made of it.
PROBE = """<iframe src="report.html" width=%d height=900></iframe><pre></pre><script>
const frame = document.querySelector("iframe");
frame.onload = () => {
  const page = frame.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    tags: [...new Set(all("body *").map((one) => one.localName))],
    images: all("img").map((one) => [one.closest("section").id, one.naturalWidth]),
    fetched: frame.contentWindow.performance.getEntriesByType("resource").map((one) => one.name),
    links: all("a").map((one) => Boolean(page.querySelector(one.hash))),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    totals: all(".totals li").map((one) => one.innerText.replace("\\n", " ")),
    tables: Object.fromEntries(all(".rows").map((one) => [one.ariaLabel,
      [...one.querySelectorAll("tbody tr")].map((row) => [...row.cells].map((c) => c.innerText))])),
  });
};
</script>"""


def in_browser(folder, width=1200):
    browser = shutil.which("chromium")
    if not browser and not os.environ.get("CI"):
        pytest.skip("chromium is not installed")
    (folder / "probe.html").write_text(PROBE % width)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --no-first-run"
    command = [
        browser,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--no-proxy-server",
    ]
    command += [
        f"--user-data-dir={folder / 'profile'}",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    done = subprocess.run(
        [*command, (folder / "probe.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    return json.loads(html.unescape(re.search("<pre>(.+?)</pre>", done.stdout)[1]))


def test_the_page_in_a_browser_without_a_network(one_pass, tmp_path, cli):
    assert (
        cli("report", one_pass.path, "-o", tmp_path / "report.html", "--title", "Popocatépetl")[0]
        == 0
    )
    page = in_browser(tmp_path, 400)
    assert page["title"] == "Popocatépetl"
    assert [name for name, width in page["images"] if width > 900] == [
        "map",
        "timeline",
        "availability",
    ]
    assert (page["fetched"], page["overflow"], set(page["links"])) == ([], 0, {True})
    assert page["totals"] == [
        "8 detections",
        "3 episodes",
        f"{len(one_pass.locations())} locations",
        "93.5 % of the data available",
    ]
    tables = page["tables"]
    assert [row[0] for row in tables["Detections"]][::-1] == [
        row.time.strftime("%Y-%m-%d %H:%M:%S") for row in one_pass.detections()
    ]
    assert [row[2] for row in tables["Tremor episodes"]] == ["chaotic"] * 3
    assert tables["Channels"][4] == ["XX.S04..HHZ", "62.9 %", "1", "4,000"]


def test_names_stay_text(tmp_path):
    names = ["<script>", "=1+1", "$\\x$", "_a", '"><img>', "@S"]
    data = observatory.between(observatory.stream(), 0, 2600)
    for trace, name in zip(data, names, strict=True):
        trace.stats.network, trace.stats.station = "", name
    stations = [
        vs.Station(n, *at) for n, at in zip(names, observatory.NETWORK.values(), strict=True)
    ]
    vs.Stations(stations).to_dataframe().to_csv(tmp_path / "stations.csv", index=False)
    cuts = vs.detect.cut_templates(data, times=[START + 100.3, START + 2500.11], length=4)
    vs.Templates(replace(one, name=n) for one, n in zip(cuts, names, strict=False)).write(
        tmp_path / "t.npz"
    )
    jobs = {
        "detect": {"templates": {"template": "t.npz", "name": "<b>job", "threshold": 0.9}},
        "locate": {"amplitude": {"window": 1300, "band": [1, 5]}},
    }
    with vs.Watcher(observatory.write_config(tmp_path / "report.toml", jobs)) as watcher:
        watcher.push(data)
    vs.report(results := tmp_path / "report.sqlite", title="</title><script>")
    page = in_browser(tmp_path)
    assert page["title"] == "</title><script>"
    assert "script" not in page["tags"]
    assert len(page["images"]) == 3
    assert {row[0] for row in page["tables"]["Templates"]} == set(names[:2])
    assert {row[0] for row in page["tables"]["Channels"]} == {f".{name}..HHZ" for name in names}

    vs.export(results, tmp_path / "out.csv", table="detections")
    with (tmp_path / "out.csv").open(newline="") as file:
        assert {row["template"] for row in csv.DictReader(file)} == {"<script>", "'=1+1"}
    assert {row.template for row in vs.read_detections(tmp_path / "out.csv")} == set(names[:2])


def test_one_of_a_kind_is_singular(site, config, cli, monkeypatch):
    span = {"start": START + 1400, "end": START + 2100}
    jobs = {"detect": observatory.ALL_JOBS["detect"], "locate": {"amplitude": {"band": [1, 5]}}}
    _, _, err = cli("scan", config(jobs, **span))
    assert re.search("scanned 1 chunk; .* holds 1 detection, 1 episode, 1 location$", err)
    _, _, err = cli("export", site / "run.sqlite", "--table", "episodes", "-o", site / "a.csv")
    assert err.endswith(": 1 row\n")

    monkeypatch.setattr(TemplateJob, "run", lambda *_: 1 / 0)
    path = config(start=span["end"], end=span["end"] + 9)
    assert cli("scan", path, "--check")[2].endswith("its job is detect.templates\n")
    assert "1 chunk failed" in cli("scan", path)[2]
    page = vs.report(site / "run.sqlite").read_text()
    assert re.findall("<b>1</b> (.*)</li>", page) == [
        "detection",
        "episode",
        "location",
        "failed chunk",
    ]
    with pytest.raises(vs.InputError, match=r"there are detect\.templates, detect\.tremor"):
        vs.read_results(site / "run.sqlite").chunks(job="tremor")

    for file in sorted((site / "archive").iterdir())[1:]:
        file.unlink()
    with pytest.raises(vs.InputError, match="coordinates for 1 station: "):
        vs.check_config(config(jobs))


def test_a_page_of_nothing(one_pass, tmp_path):
    text = vs.report(one_pass, tmp_path / "a.html", start="2021-01-01").read_text()
    assert "Nothing has been scanned" in text
    assert "<b>0</b> detections" in text


@pytest.mark.parametrize(
    ("table", "suffixes"),
    [("detections", "csv json xml"), ("episodes", "csv json"), ("locations", "csv json xml")],
)
def test_exports_read_back(one_pass, tmp_path, cli, table, suffixes):
    for suffix in suffixes.split():
        assert (
            cli("export", one_pass.path, "--table", table, "-o", tmp_path / f"a.{suffix}")[0] == 0
        )
        found = getattr(vs, f"read_{table}")(tmp_path / f"a.{suffix}")
        expected = getattr(one_pass, table)()
        columns = list(expected.to_dataframe().columns[:12])
        assert found.to_dataframe()[columns].equals(expected.to_dataframe()[columns])
    code, out, _ = cli("export", one_pass.path, "--table", table)
    assert (code, len(out.splitlines())) == (0, len(expected) + 1)
    with closing(sqlite3.connect(one_pass.path)) as file:
        assert file.execute(f"SELECT count(*) FROM {table}").fetchone() == (len(expected),)


def test_the_record_of_what_was_missing(one_pass, tmp_path, cli):
    span = "--start", "2019-12-31T23:00", "--end", "2020-01-01"
    assert (
        cli("export", one_pass.path, "--table", "availability", *span, "-o", tmp_path / "a.csv")[0]
        == 0
    )
    assert [line for line in (tmp_path / "a.csv").read_text().splitlines() if "gap" in line] == [
        "XX.S01..HHZ,2019-12-31T23:20:00.000000Z,2019-12-31T23:23:20.000000Z,gap,1",
        "XX.S04..HHZ,2019-12-31T23:53:20.000000Z,2020-01-01T00:00:00.000000Z,gap,1",
    ]
    code, _, err = cli("export", one_pass.path, "--table", "episodes", "--job", "tremor")
    assert (code, err) == (
        2,
        "error: no job called tremor gives episodes; there is detect.tremor\n",
    )


def test_format_1_opens_and_goes_on(tmp_path):
    """The sample is a live run that stopped within the second of three events, with its buffer."""
    folder = shutil.copytree(SAMPLE / "live", tmp_path / "live")
    results = vs.read_results(folder / "run.sqlite")
    assert [round(row.time - truth.START, 2) for row in results.detections()] == [30]
    assert results.settings["detect.templates"]["threshold"] == 0.6
    assert results.runs.command.tolist() == ["watch"]
    data = swarm.record([(30, 1), (98, 1), (150, 1)], 200, 20, channels=1)
    with vs.Watcher(folder / "run.toml") as watcher:
        watcher.push(data.slice(truth.START + 100))
    assert [round(row.time - truth.START, 2) for row in results.detections()] == [30, 98, 150]


def test_an_export_does_not_replace_a_file_that_the_run_read(one_pass, tmp_path):
    stations = one_pass.path.with_name("stations.csv")
    before = stations.read_bytes()
    with pytest.raises(vs.InputError, match="one of the files in the run's configuration"):
        vs.export(one_pass, stations, table="chunks")
    assert stations.read_bytes() == before
    for _ in range(2):
        assert vs.export(one_pass, tmp_path / "chunks.csv", table="chunks")

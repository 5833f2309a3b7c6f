import inspect
import re
import shlex

import numpy as np
import pytest
import typer.main

import interface
import swarm
import volcseis as vs
from swarm import seconds
from volcseis.cli import _app


@pytest.fixture
def detect(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swarm.record([(50, 1), (200, -1), (300, 1, 1), (400, 2)]).write("data.mseed", "MSEED")
    for family in (0, 1):
        swarm.template(family).write(f"t{family}.mseed", "MSEED")
    return lambda line: cli("detect", "templates", "data.mseed", *shlex.split(line))


def test_template_files_and_a_table_on_the_terminal(detect):
    code, out, err = detect("--template t0.mseed --template t1.mseed --threshold 0.8")
    assert code == 0
    assert [line.split()[-1] for line in out.splitlines()] == ["template", "t0", "t1", "t0"]
    assert err == "scanned 2020-01-01T00:00:00.000000Z to 2020-01-01T00:10:00.000000Z\n"


def test_cut_save_stack_and_use_again(detect, tmp_path):
    code, _, _ = detect(
        "--time 2020-01-01T00:00:51 --lead 1 --length 6 --band 1 10 --polarity either "
        "-o first.json --save-templates cut.npz --save-stacks stacks.npz "
        "--plot-stack stack.svg --plot all.png"
    )
    assert code == 0
    assert "3 events and their stack" in (tmp_path / "stack.svg").read_text()
    for library in ("cut.npz", "stacks.npz"):
        assert detect(f"--template {library} --polarity either -o again.csv")[0] == 0
        np.testing.assert_allclose(
            seconds(vs.read_detections("again.csv")), [50, 200, 400], atol=0.002
        )


def test_templates_are_cut_at_picks(detect, tmp_path):
    rows = (f"a,{code},P,2020-01-01T00:00:51" for code in swarm.CODES)
    (tmp_path / "picks.csv").write_text("\n".join(["event,station,phase,time", *rows]))
    assert detect("--picks picks.csv --length 5 -o found.csv")[0] == 0
    np.testing.assert_allclose(seconds(vs.read_detections("found.csv")), [51, 401], atol=0.002)
    assert "inputs or outputs already" in detect("--picks picks.csv --length 5 -o picks.csv")[2]


def test_without_detections_no_stack_is_written(detect, tmp_path):
    code, _, err = detect("--template t0.mseed --threshold 1 --save-stacks stacks.npz")
    assert (code, err.splitlines()[-1]) == (0, "there are no detections to stack")
    assert not (tmp_path / "stacks.npz").exists()


def test_tremor_in_given_spans(detect, cli):
    spans = [f"--span=2020-01-01T00:0{minute}:00,2020-01-01T00:09:00" for minute in (7, 8)]
    assert cli("detect", "tremor", "data.mseed", *spans, "--remove=none", "-o", "a.json")[0] == 0
    found = vs.read_episodes("a.json")
    assert ([row.duration_s for row in found], found.settings["remove"]) == ([120, 60], None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give --template"),
        ("--time 2020-01-01", "--length"),
        ("--time 2020-01-01 --length -1", "length must be above zero"),
        ("--time 2020-01-01 --length 4 --lead 1e6", "lead is in seconds"),
        ("--template absent", "no such file"),
        ("--template t0.mseed --save-stacks s.mseed", r"must end in one of \.npz"),
        ("--template t0.mseed --plot a.png --plot-stack a.png", "inputs or outputs already"),
        ("--template t0.mseed --channels BHZ", "no channel matches"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(detect, line, message):
    code, out, err = detect(line)
    assert (code, out) == (2, "")
    assert re.fullmatch(rf"error: .*{message}.*\n", err)


def test_the_command_has_the_functions_options_and_defaults():
    options = {one.name: one for one in interface.command("detect", "templates").params}
    for name, parameter in inspect.signature(vs.detect.templates).parameters.items():
        if name not in ("waveforms", "progress", "template"):
            assert options[name].default == parameter.default
    assert options["waveforms"].required


def test_the_airwave_command_has_the_functions_options_and_defaults():
    options = {one.name: one for one in typer.main.get_command(_app).commands["airwave"].params}
    for name, parameter in inspect.signature(vs.airwave).parameters.items():
        if name not in ("volcano", "progress"):
            given = parameter.empty if options[name].required else options[name].default
            assert given == parameter.default

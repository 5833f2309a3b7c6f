"""``volcseis locate``."""

from typer import Typer

from volcseis.cli import _network, _picks, _tremor

app = Typer(help="Locate sources, or see what a network can resolve.", no_args_is_help=True)

for _panel, _commands in {
    "Earthquakes": (_picks.picks, _picks.compare_models),
    "Tremor": (
        _tremor.joint,
        _tremor.semblance,
        _tremor.envelope,
        _tremor.spectrogram,
        _tremor.phase,
        _tremor.amplitude,
    ),
    "Tests": (_network.ratios, _network.resolution, _network.phase_trials),
}.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)

"""The locators, which turn data and a `Volcano` into `Locations`; and tests of a network."""

from volcseis.locate._amplitude import amplitude
from volcseis.locate._delays import envelope, spectrogram
from volcseis.locate._joint import joint
from volcseis.locate._phase import phase
from volcseis.locate._picks import compare_models, picks
from volcseis.locate._planning import phase_confidence, phase_trials, resolution
from volcseis.locate._ratios import ratios
from volcseis.locate._semblance import semblance

__all__ = [
    "amplitude",
    "compare_models",
    "envelope",
    "joint",
    "phase",
    "phase_confidence",
    "phase_trials",
    "picks",
    "ratios",
    "resolution",
    "semblance",
    "spectrogram",
]

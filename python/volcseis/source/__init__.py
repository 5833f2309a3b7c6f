"""The physics of tremor sources: their size, their resonance, and a model of flow.

These are the relations in chapter 6 of the Erebus thesis. Units are SI unless a name says
otherwise. All but `flow` take numbers or arrays, and give NaN where they are given NaN.
"""

from volcseis.source._flow import flow
from volcseis.source._relations import (
    crack_stiffness,
    force,
    impedance_contrast,
    impedance_from_q,
    magnitude,
    moment,
    q_from_impedance,
    reduced_displacement,
)

__all__ = [
    "crack_stiffness",
    "flow",
    "force",
    "impedance_contrast",
    "impedance_from_q",
    "magnitude",
    "moment",
    "q_from_impedance",
    "reduced_displacement",
]

"""What tremor says of its source (Ruiz 2003, chapter 6). Units are SI unless named."""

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

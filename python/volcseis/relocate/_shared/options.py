"""The options and the outputs that the relocations share."""

from typing import Annotated

import volcseis as vs
from volcseis._options import Option, outputs, shared
from volcseis._options.volcano import GROUND, MODEL, STATIONS

# A relocation searches no grid, so of the search volume it needs only the depths.
Volcano = Annotated[
    "vs.Volcano",
    shared.VOLCANO,
    Option(
        "The stations and the model. Sources stay below its topography and within its depths.",
        parts=(*STATIONS, *MODEL, *GROUND, "depths"),
    ),
]
OUTPUTS = (
    outputs.table(*outputs.LOCATIONS.suffixes, ".reloc"),
    outputs.MAP,
    outputs.figure("plot_migration", "Each coordinate against time."),
    outputs.figure("plot_relocation", "The sources before and after."),
)

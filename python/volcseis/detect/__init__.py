"""Finding events in continuous data, and comparing what was found."""

from volcseis.detect._templates import templates
from volcseis.detect._templates.cutting import cut_templates, extract
from volcseis.detect._templates.differential import differential_times
from volcseis.detect._templates.families import families, similarity, stack
from volcseis.detect._templates.incremental import TemplateDetector
from volcseis.detect._tremor import tremor

__all__ = [
    "TemplateDetector",
    "cut_templates",
    "differential_times",
    "extract",
    "families",
    "similarity",
    "stack",
    "templates",
    "tremor",
]

# A line here makes a name public. A method also becomes a command.
from ._templates import templates as templates
from ._templates.cutting import cut_templates as cut_templates
from ._templates.cutting import extract as extract
from ._templates.differential import differential_times as differential_times
from ._templates.families import families as families
from ._templates.families import similarity as similarity
from ._templates.families import stack as stack
from ._templates.incremental import TemplateDetector as TemplateDetector
from ._tremor import tremor as tremor

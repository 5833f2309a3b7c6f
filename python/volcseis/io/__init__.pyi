# What results call through results/dispatch.py. Each is imported when it is first used.
from .earth.model import write_model as write_model
from .results.files import write_table as write_table
from .results.library import write_library as write_library
from .results.quakeml import to_catalog as to_catalog
from .waveforms.source import read_record as read_record

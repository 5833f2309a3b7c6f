# A line here registers a method: it becomes a public function and a command.
from ._amplitude import amplitude as amplitude
from ._double_difference import double_difference as double_difference
from ._double_difference import hypodd as hypodd
from ._double_difference import pairs as pairs
from ._double_difference.stages import Stage as Stage
from ._master import master as master

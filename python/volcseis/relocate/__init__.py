"""Sources relative to one another, which cancels what their paths and stations have in common."""

from volcseis.relocate._amplitude import amplitude
from volcseis.relocate._double_difference import double_difference
from volcseis.relocate._hypodd import hypodd
from volcseis.relocate._master import master
from volcseis.relocate._pairs import pairs
from volcseis.relocate._stages import Stage

__all__ = ["Stage", "amplitude", "double_difference", "hypodd", "master", "pairs"]

"""The one place where results reach the packages above them.

Files and figures are made from results, so `io` and `plot` import this package. Methods such as
``Locations.write`` and ``Locations.plot`` need the opposite direction, and all go through here.
Both packages load a function only when it is first used, so that this makes no circle of imports,
and Matplotlib is not loaded until something is drawn.
"""

from volcseis import io, plot

__all__ = ["io", "plot"]

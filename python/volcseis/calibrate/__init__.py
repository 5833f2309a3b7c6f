"""What a network must know about itself before it can locate well."""

from volcseis.calibrate._corrections import corrections
from volcseis.calibrate._sites import coda, gains

__all__ = ["coda", "corrections", "gains"]

"""What a network must know about itself before it can locate well."""

from volcseis.calibrate._corrections import corrections

__all__ = ["corrections"]

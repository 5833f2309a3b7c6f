"""Find and locate the sources of volcano-seismic signals.

The names in ``__all__``, here and in the modules listed there, are the public interface.
"""

import lazy_loader

# The names are in __init__.pyi, so that the kernels and `volcseis --help` do not wait for ObsPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("_hints")

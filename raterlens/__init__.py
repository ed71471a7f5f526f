"""Accuracy of raters and diagnostic tests when nobody knows the truth."""

import lazy_loader

__version__ = "0.3.0.dev0"
# Names load on first use, so that reading a file or asking for help never waits for PyMC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

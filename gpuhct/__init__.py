"""Quantum homodyne tomography at high dimension, by Mosco and Maccone's pattern-function method.

The names are listed in `__init__.pyi`, where editors see them, and imported on first use. So
`import gpuhct` loads no numerical library.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Loads Shapely and NumPy in a way that is safe inside a PostgreSQL backend."""

import os
import sys
from importlib import import_module
from typing import Any

_THREADS = "OPENBLAS_NUM_THREADS"


def _load() -> tuple[Any, Any]:
    if not hasattr(sys, "getdlopenflags"):  # Windows, where each library has its own symbols
        return import_module("numpy"), import_module("shapely")
    threads, flags = os.environ.get(_THREADS), sys.getdlopenflags()
    os.environ[_THREADS] = "1"  # another thread could take a signal that is meant for the backend
    try:
        numpy = import_module("numpy")
        # Else Shapely would bind to the GEOS that PostGIS has loaded, and not to its own.
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
        return numpy, import_module("shapely")
    finally:
        sys.setdlopenflags(flags)
        if threads is None:
            del os.environ[_THREADS]
        else:
            os.environ[_THREADS] = threads


np, shapely = _load()

Array = Any
Geometry = Any

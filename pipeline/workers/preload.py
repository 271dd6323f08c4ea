"""Imported by a local worker as it starts, so that its first task finds the libraries loaded."""

import gc
import importlib

# Their objects live as long as the worker, so searching them for garbage only takes time.
gc.disable()
try:
    importlib.import_module("pipeline.jobs.storing")
finally:
    gc.freeze()
    gc.enable()

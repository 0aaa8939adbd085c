"""Settings of the interpreter that shorten the start and the end of the `emdesign` program.

They concern the whole process, so they are not applied when another program calls `main`.
"""

import atexit
import gc
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# Importing the solver creates some 300,000 lasting objects. Python's default of a few hundred new
# objects for each garbage collection would have them all examined several times.
_OBJECTS_PER_COLLECTION = 20_000
# SciPy reads every attribute of NumPy, which would import these large packages without using them.
_UNUSED_PARTS_OF_NUMPY = "f2py", "testing"
_COMMANDS_THAT_SOLVE = "run", "compare", "evaluate", "solve"


def tune_interpreter(command: str) -> None:
    """Collect garbage less often and not at exit, and defer imports that a command will not use."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    if command in _COMMANDS_THAT_SOLVE:
        for name in _UNUSED_PARTS_OF_NUMPY:
            _import_on_first_use("numpy", name)


def _import_on_first_use(package: str, name: str) -> None:
    if f"{package}.{name}" in sys.modules:
        return
    if (spec := find_spec(f"{package}.{name}")) is not None and spec.loader is not None:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], name, module)

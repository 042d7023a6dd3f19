"""Load a user's .py file."""

import os
import sys
from pathlib import Path
from types import ModuleType

from mpi_agents.core.errors import InputError


def import_script(path: Path, name: str) -> ModuleType:
    from importlib.util import module_from_spec, spec_from_file_location

    if not os.path.isfile(path):
        raise InputError(f"{path}: there is no such file")
    spec = spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    sys.path.insert(0, str(path.absolute().parent))
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise InputError(f"{path}: is not valid Python: {error}") from None
    return module

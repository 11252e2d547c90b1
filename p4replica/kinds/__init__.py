"""State kinds. Every module here that defines `KIND` is one; docs/states.md says how to add another."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path

from p4replica.kinds.description import Kind


@cache
def kind_sources() -> dict[Path, Kind]:
    """Every kind, by the P4 file that holds its control."""
    modules = (importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__))
    return {Path(str(module.__file__)).with_suffix(".p4"): module.KIND for module in modules if hasattr(module, "KIND")}


@cache
def kinds() -> dict[str, Kind]:
    """Every kind, by name."""
    return {kind.name: kind for kind in kind_sources().values()}

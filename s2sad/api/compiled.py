"""`jit=True`: a program whose loops are Numba kernels. Importing this loads Numba."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

from s2sad import jit
from s2sad.api.programs import Program
from s2sad.backend.functions import write_function
from s2sad.backend.modules import load, with_imports
from s2sad.errors import JitWarning


class Fast:
    """Kernels raise at whatever is unusual. The plain version then runs, and does what NumPy does."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def failed(self, error: Exception) -> None:
        if type(error).__module__.startswith("numba"):
            raise error


def accelerate(program: Program) -> Fast | None:
    main = program.functions[0]
    if not hasattr(jit, "lower") or program.effects or len(program.functions) > 1:
        return None
    lowered = jit.lower(main.graph, main.name)
    text = with_imports(
        lowered.source + "\n\n" + write_function(dataclasses.replace(main, graph=lowered.graph))
    )
    for place, cause in lowered.left[:1]:
        warnings.warn(f"{place}: {cause}", JitWarning, 5)
    return Fast(load(text, main.name, dict.fromkeys(program.captured) | program.classes)[main.name])

"""`scipy.linalg`. The `overwrite_*` keywords only permit a write, and these rules make none."""

from s2sad.rules.scipy_linalg import banded, decompositions, equations, functions, solves, structured

__all__ = ["banded", "decompositions", "equations", "functions", "solves", "structured"]

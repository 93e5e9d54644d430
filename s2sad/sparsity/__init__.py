"""What generated code calls to find the pattern of a sparse matrix, colour it and fill it. Loads SciPy.

The derivative runs once on the numbers of nodes instead of on directions (`links`). The graph that this
leaves gives the pattern (`pattern`), and the pattern the few directions that reveal it all (`colouring`).
"""

from s2sad.sparsity.colouring import Plan, storable
from s2sad.sparsity.links import Links

__all__ = ["Links", "Plan", "storable"]

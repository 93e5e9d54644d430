"""The rules of `scipy.stats`, which load once the user's program has imported it.

Most of that library is Python on top of `scipy.special`, and is differentiated through its own source.
"""

from s2sad.rules import special
from s2sad.rules.stats import densities, internals

__all__ = ["densities", "internals", "special"]

"""`scipy.optimize`."""

from s2sad.rules.solvers import minima, roots

__all__ = ["minima", "roots"]

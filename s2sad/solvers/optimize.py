"""`scipy.optimize`."""

from s2sad.solvers import minima, roots

__all__ = ["minima", "roots"]

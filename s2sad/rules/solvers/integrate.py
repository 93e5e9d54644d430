"""`scipy.integrate`."""

from s2sad.rules.solvers import odes, quadrature

__all__ = ["odes", "quadrature"]

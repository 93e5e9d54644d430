"""`scipy.integrate`."""

from s2sad.solvers import odes, quadrature

__all__ = ["odes", "quadrature"]

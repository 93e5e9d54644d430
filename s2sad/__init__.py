"""Source-to-source automatic differentiation for ordinary Python and NumPy.

>>> import math, s2sad
>>> s2sad.grad(math.sin)(0.0)
1.0
"""

from s2sad.api import display as _display  # noqa: F401
from s2sad.api import inline as _inline  # noqa: F401  (it teaches the front end the transforms)
from s2sad.api.checking import check_grads
from s2sad.api.curvature import hessian_diagonal, hessian_factors
from s2sad.api.custom import jvp_rule, vjp_rule
from s2sad.api.derivative import Derivative
from s2sad.api.differences import finite_difference
from s2sad.api.explanation import explain
from s2sad.api.matrices import hessian, jacobian
from s2sad.api.printing import source
from s2sad.api.subgradient import subgrad
from s2sad.api.transforms import grad, hvp, jvp, value_and_grad, vjp
from s2sad.errors import DifferentiationError, JitWarning
from s2sad.runtime import stop_gradient
from s2sad.version import __version__

__all__ = [
    "Derivative",
    "DifferentiationError",
    "JitWarning",
    "__version__",
    "check_grads",
    "explain",
    "finite_difference",
    "grad",
    "hessian",
    "hessian_diagonal",
    "hessian_factors",
    "hvp",
    "jacobian",
    "jvp",
    "jvp_rule",
    "source",
    "stop_gradient",
    "subgrad",
    "value_and_grad",
    "vjp",
    "vjp_rule",
]

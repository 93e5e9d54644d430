"""Simple eigenvalues and singular values beside repeated ones. Compiled code hands these to the linker."""

import numpy as np
from numpy import linalg as la

from rule_cases import Case, numbers, signed
from rule_cases.linalg import turned


def top_pair(a):
    w, v = la.eigh(a)
    return w[-1], np.outer(v[:, -1], v[:, -1])


def top_triple(a):
    u, s, vh = la.svd(a)
    return s[0], np.outer(u[:, 0], vh[0])


CASES = [
    Case(lambda x: [la.norm(x, p) for p in (2, "nuc", "fro")], np.zeros((2, 2)), gradient=[np.zeros(4)]),
    Case(top_pair, turned([1.0, 1.0, 3.0])),
    Case(lambda a: la.eigvalsh(a)[-1], np.diag([1.0, 1.0, 3.0])),
    Case(top_triple, np.outer(numbers(5), signed(3))),
    Case(top_triple, turned([1.0, 1.0, 3.0])),
]

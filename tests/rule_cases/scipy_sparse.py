"""`scipy.sparse` and its solvers."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as la

from rule_cases import Case, numbers, parts, signed

DENSE = np.array([[4.0, 0.0, 1.0], [-1.0, 3.0, 0.0], [0.0, 0.5, 5.0]])
A = sparse.csc_array(DENSE)
TWISTED = sparse.csc_array(DENSE + 0.5j * DENSE.T)
FACTORS, TWISTED_FACTORS, SOLVE = la.splu(A), la.splu(TWISTED), la.factorized(A)
FORMATS = [A.asformat(name) for name in ("csr", "csc", "coo", "dia", "lil", "dok", "bsr")]
LEGACY = sparse.csr_matrix(DENSE)
VECTOR, COLUMNS = signed(3), signed(3, 2)
ROWS, PLACES = np.array([0, 1, 2, 0, 2, 0]), np.array([0, 1, 2, 2, 1, 0])
ENTRIES = np.array([2.0, 3.0, 4.0, 0.0, -0.5, 1.0])
"""One is repeated and one is zero."""

METHODS = [
    getattr(getattr(sparse, f"{format}_array"), name)
    for format in ("csr", "csc", "coo", "dia")
    for name in "__matmul__ __rmatmul__ __add__ __sub__ dot toarray tocsr tocsc tocoo".split()
] + [sparse.coo_array._coo_to_compressed, sparse.coo_array.__init__]


def built(entries):
    return sparse.coo_array((entries, (ROWS, PLACES)), shape=(3, 3))


def converted(matrix):
    return [matrix.asformat(name).toarray() for name in ("csr", "csc", "coo")]


def combined(entries, x):
    a = built(entries).tocsr()
    return (a + A) @ x, (A - 2.0 * a).dot(x), (a @ a.T) @ x, a + DENSE, (x[0] * A) @ x


def iterated(solver):
    def solution(entries, b):
        a = built(entries).tocsr()
        return solver(a + a.T, b, rtol=1e-13)[0]

    return Case(solution, ENTRIES, VECTOR, covers=[solver])


CASES = [
    Case(lambda x, m: [(a @ x, a.dot(m), x @ a, m.T @ a) for a in FORMATS], VECTOR, COLUMNS, covers=METHODS),
    Case(
        lambda x: (LEGACY * x, x * LEGACY), VECTOR, covers=[sparse.spmatrix.__mul__, sparse.spmatrix.__rmul__]
    ),
    Case(lambda x: (parts(TWISTED @ x), parts(A @ (x + 1j * x**2))), VECTOR),
    Case(lambda v, m: (built(v) @ m, converted(built(v)), converted(built(v).tocsc())), ENTRIES, COLUMNS),
    Case(lambda d, e: converted(sparse.diags_array([d, e], offsets=[0, 1])), VECTOR, numbers(2)),
    Case(lambda v, x: sparse.csr_array((v, (ROWS, PLACES)), shape=(3, 3)) @ x, ENTRIES, VECTOR),
    Case(lambda a, x: (sparse.csr_matrix(a) @ x, sparse.coo_array(a) @ x), DENSE, VECTOR),
    Case(lambda v, x: sparse.block_array([[built(v), None], [A, A]]) @ x, ENTRIES, numbers(6)),
    Case(combined, ENTRIES, VECTOR),
    Case(lambda b, m: (la.spsolve(A, b), la.spsolve(A, m), la.spsolve(A, m[:, :1])), VECTOR, COLUMNS),
    Case(lambda v, b: la.spsolve(built(v).tocsr(), b), ENTRIES, VECTOR),
    Case(lambda b: (FACTORS.solve(b), FACTORS.solve(b, "T"), SOLVE(b)), VECTOR, covers=[la.SuperLU.solve]),
    Case(lambda b: [parts(TWISTED_FACTORS.solve(b + 1j * b**2, trans)) for trans in "NTH"], VECTOR),
    Case(lambda v, b: la.splu(built(v).tocsc()).solve(b, "T"), ENTRIES, COLUMNS),
    Case(lambda b: la.spsolve_triangular(sparse.tril(A, format="csr"), b), VECTOR),
    *map(iterated, (la.cg, la.minres, la.gmres, la.lgmres, la.bicgstab)),
]

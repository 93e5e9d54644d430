"""Long lines are broken without a change in their meaning."""

import ast

import pytest

from s2sad.backend.layout import WIDTH, laid_out

SUM = " + ".join(f"weight_{k} * np.sin(angle[{k}, :] - 1e-05) / -scale" for k in range(6))
LINES = [
    f"total = {SUM}",
    f"u[1:-1, k] -= unbroadcast(np.where(x > 0, {SUM}, 0.0), shape, axis=(0, 1)).sum(axis=0)",
    f"tape.append({SUM} if a else {SUM})",
    f"return {SUM}, {{'a, b': ({SUM},), 'c': [{SUM}]}}",
    f"if not ({SUM}) > 0 and x != 1: pass",
    f"for a, b in zip(reversed({SUM}), reversed(tape)): pass",
    f"raise ValueError('it\\'s (a, + \"b\" = '.format({SUM}))",
    f"def f({', '.join(f'parameter_{k}=(1, -2)' for k in range(12))}, *, key=None, **more): pass",
    f"table = np.array([{', '.join(map(str, range(-50, 150)))}], float).reshape((20, 10))",
    f"out[{SUM}] = a[{SUM}:, ::2] ** 2",
]


@pytest.mark.parametrize("line", LINES, ids=range(len(LINES)))
def test_it_fits_and_means_the_same(line):
    head, body = (line.removesuffix(" pass"), " pass") if line.endswith(" pass") else (line, "")
    text = laid_out("    " + head)
    assert max(map(len, text.splitlines())) <= WIDTH
    assert ast.dump(ast.parse(f"if x:\n{text}{body}")) == ast.dump(ast.parse(f"if x:\n    {line}"))


def test_a_sum_breaks_between_its_terms():
    lines = laid_out(LINES[0]).splitlines()
    assert (lines[0], lines[2], lines[-1]) == (
        "total = (",
        "    + weight_1 * np.sin(angle[1, :] - 1e-05) / -scale",
        ")",
    )

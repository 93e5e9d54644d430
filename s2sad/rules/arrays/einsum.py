"""`np.einsum`, as diagonals, sums and products of two operands at a time."""

from __future__ import annotations

import functools
import itertools
import operator
import string
from typing import Any, NamedTuple

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.graph import Value
from s2sad.registry import composite, primitive
from s2sad.rules.constants import call
from s2sad.rules.indexing import ALL, read
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import astype, broadcast_to, reshape, size_of, static, transpose

_LETTERS = string.ascii_uppercase + string.ascii_lowercase
_BROADCAST = "".join(map(chr, range(0x100, 0x140)))
"""Labels for the axes that an ellipsis stands for, which line up from the right."""


def _parse(subscripts: str, ranks: list[int]) -> tuple[list[str], str]:
    """A label for each axis of each operand, and of the result."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    if inputs.count(",") + 1 != len(ranks):
        raise ValueError("the subscripts of einsum do not match the number of operands")
    terms, widest = [], ""
    for term, rank in zip(inputs.split(","), ranks, strict=True):
        hidden = _BROADCAST[len(_BROADCAST) - (rank - len(term) + 3) :] if "..." in term else ""
        terms.append(term.replace("...", hidden, 1))
        widest = max(widest, hidden, key=len)
        if len(terms[-1]) != rank or not set(terms[-1]) <= set(_LETTERS + hidden):
            raise ValueError(f"the subscripts {term!r} of einsum do not fit an operand of {rank} dimensions")
    if not arrow:
        output = "..." + "".join(label for label in _LETTERS if inputs.count(label) == 1)
    output = output.replace("...", widest, 1)
    if len(set(output)) < len(output) or not set(widest) <= set(output) <= set("".join(terms)):
        raise ValueError(f"the output subscripts of einsum in {subscripts!r} do not fit its inputs")
    return terms, output


class _Term(NamedTuple):
    value: Value
    labels: str

    def size(self, label: str) -> Any:
        return size_of(self.value, self.labels.index(label))

    def arranged(self, labels: str) -> Value:
        """With its axes in this order, and an axis of length 1 for a label that it lacks."""
        value = transpose(self.value, [self.labels.index(label) for label in labels if label in self.labels])
        index = [ALL if label in self.labels else None for label in labels]
        return read(value, [tuple(index)]) if None in index and self.labels else value

    def summed(self, needed: str) -> _Term:
        axes = tuple(k for k, label in enumerate(self.labels) if label not in needed)
        value: Any = self.value
        return _Term(np.sum(value, axes), _among(self.labels, needed)) if axes else self


def _among(labels: str, others: str) -> str:
    return "".join(label for label in dict.fromkeys(labels) if label in others)


def _diagonal(term: _Term) -> _Term:
    """The term with each label once."""
    labels = _among(term.labels, term.labels)
    if labels == term.labels:
        return term
    steps = {label: _Term(call(np.arange, term.size(label)), label).arranged(labels) for label in labels}
    return _Term(read(term.value, [tuple(steps[label] for label in term.labels)]), labels)


def _common_size(a: _Term, b: _Term, label: str) -> Any:
    """An axis of length 1 is broadcast against the other."""
    if a.value.sizes[a.labels.index(label)] == b.value.sizes[b.labels.index(label)]:
        return a.size(label)
    m, n = a.size(label), b.size(label)
    return m + (n - m) * (m == 1 if isinstance(m, int) else np.equal(m, 1))


def _as_matrices(term: _Term, batch: str, groups: tuple[str, str], sizes: dict[str, Any]) -> Value:
    """The batch axes, then one axis for each group of labels that is not empty."""
    leading = [term.size(label) for label in batch]
    labels = "".join(groups)
    value = broadcast_to(term.arranged(batch + labels), leading + [sizes[label] for label in labels])
    merged = [functools.reduce(operator.mul, [sizes[label] for label in group]) for group in groups if group]
    return value if len(merged) == len(labels) else reshape(value, leading + merged)


def _contracted(a: _Term, b: _Term, needed: str) -> _Term:
    a, b = a.summed(needed + b.labels), b.summed(needed + a.labels)
    batch = _among(_among(a.labels, b.labels), needed)
    inner = "".join(label for label in a.labels if label not in needed)
    rows = "".join(label for label in a.labels if label not in b.labels)
    columns = "".join(label for label in b.labels if label not in a.labels)
    if not inner or not (rows and columns) and (batch or not rows + columns):
        # No larger than the result or an operand, and faster than a stack of thin matrix products.
        labels = _among(max(a.labels, b.labels, key=len) + a.labels + b.labels, a.labels + b.labels)
        return _Term(a.arranged(labels) * b.arranged(labels), labels).summed(needed)
    sizes = {label: a.size(label) for label in rows} | {label: b.size(label) for label in columns}
    sizes |= {label: _common_size(a, b, label) for label in inner}
    product = _as_matrices(a, batch, (rows, inner), sizes) @ _as_matrices(b, batch, (inner, columns), sizes)
    if len(rows) > 1 or len(columns) > 1:
        leading = [size_of(product, k) for k in range(len(batch))]
        product = reshape(product, leading + [sizes[label] for label in rows + columns])
    return _Term(product, batch + rows + columns)


def _contract_best_pair(terms: list[_Term], output: str) -> list[_Term]:
    """Sizes are not known, so the best pair is the one whose result has the fewest axes."""
    options = []
    for i, j in itertools.combinations(range(len(terms)), 2):
        rest = [term for k, term in enumerate(terms) if k not in (i, j)]
        needed = output + "".join(term.labels for term in rest)
        labels = set(terms[i].labels + terms[j].labels)
        options.append(((len(labels & set(needed)), len(labels), i, j), rest, needed))
    (*_, i, j), rest, needed = min(options, key=lambda option: option[0])
    return [_contracted(terms[i], terms[j], needed), *rest]


@primitive(np.einsum)
def stage_einsum(subscripts: Any, /, *operands: Any, optimize: Any = False) -> Value:
    subscripts, values = static(subscripts), [as_array(operand) for operand in operands]
    if not isinstance(subscripts, str) or all(value.number.kind == "b" for value in values):
        raise NotStatic("einsum with lists for subscripts, or of flags")
    try:
        inputs, output = _parse(subscripts, [len(value.sizes) for value in values])
    except ValueError as error:
        raise NotStatic(str(error)) from None
    dtype = np.result_type(*(value.number.dtype or float for value in values))
    values = [value if value.number.dtype in (None, dtype) else astype(value, dtype) for value in values]
    terms = [_diagonal(_Term(value, labels)) for value, labels in zip(values, inputs, strict=True)]
    while len(terms) > 1:
        terms = _contract_best_pair(terms, output)
    result = terms[0].summed(output).arranged(output)
    return read(result, [()]) if result.mutable and not output else result


def _spelled(labels: Any) -> str:
    return "".join(["..." if label is ... else _LETTERS[label] for label in labels])


@composite(np.einsum)
def einsum(*operands: Any, dtype: Any = None, casting: Any = "safe", optimize: Any = False) -> Any:
    if isinstance(operands[0], str):
        subscripts, arrays = operands[0], operands[1:]
    else:
        subscripts = ",".join([_spelled(labels) for labels in operands[1::2]])
        subscripts += "->" + _spelled(operands[-1]) if len(operands) % 2 == 1 else ""
        arrays = operands[:-1:2]
    values = [np.asarray(array, dtype) for array in arrays]
    _parse(subscripts, [value.ndim for value in values])  # raises if they do not fit
    return np.einsum(subscripts, *values)

"""The diagonal and the rank-one factors of the Hessian."""

from __future__ import annotations

import abc
import dataclasses
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from s2sad import trees
from s2sad.api.cases import Examples, each_case, stand_ins_for_cases
from s2sad.api.derivative import Derivative
from s2sad.api.first_order import check_scalar, pair, require_scalar
from s2sad.api.randomized import Randomized
from s2sad.api.targets import Call, Target, Wrt, locate, resolve
from s2sad.api.transforms import Function, choice, transform
from s2sad.dynamic.curvature import Draws
from s2sad.dynamic.estimators import LinkedEstimator, diagonal_of_sum
from s2sad.errors import InterfaceError, NotStatic
from s2sad.frontend.reader import Reader, callee
from s2sad.frontend.staging import Node, Staged, filled_with, frozen, mapped, stage_call, thawed
from s2sad.frontend.values import Outside
from s2sad.ir.builder import emit
from s2sad.ir.control import has_effects
from s2sad.ir.graph import Value
from s2sad.transforms.checkpoint import cut_loops
from s2sad.transforms.curvature.estimators import OUTPUT, Estimator
from s2sad.transforms.noise import DISTRIBUTIONS, Noise

FACTORS = ("cp", "cp-real", "hutchinson")
METHODS = ("exact", *FACTORS, "gauss-newton", "becker-lecun")
_DETERMINISTIC = ("exact", "becker-lecun")


@dataclasses.dataclass(eq=False)
class _Composed:
    """A model and its loss, as the front end sees them."""

    model: Any
    loss: Any


@callee(_Composed)
def _call_composed(reader: Reader, both: _Composed, args: Any, kwargs: dict[str, Any]) -> Any:
    output = frozen(reader, reader.apply(both.model, args, kwargs))
    marked = mapped(lambda leaf: emit(OUTPUT, leaf.type, leaf) if _is_inexact(leaf) else leaf, output)
    return reader.apply(both.loss, [thawed(reader, marked)], {})


def _is_inexact(leaf: Any) -> bool:
    return isinstance(leaf, Value) and leaf.number.kind in "fc"


class _Curvature(Randomized):
    """In a call, the keys of the arguments that hold cases follow those of the differentiated ones."""

    def __init__(self, primal: Function, wrt: Wrt, jit: bool, rng: Any, **options: Any) -> None:
        batch, self._loss = options.get("batch"), options.get("loss")
        self._batch = () if batch is None or not callable(primal) else resolve(primal, batch, "batch")
        super().__init__(primal, wrt, jit, rng, **options)
        self._located = tuple(dict.fromkeys((*self._targets, *self._batch)))

    def _settings(self) -> Hashable:
        return tuple(repr(value) for name, value in self._options.items() if name not in ("rng", "loss"))

    def _locate(self, args: Sequence[Any], kwargs: dict[str, Any], default: Callable[[Target], Any]) -> Call:
        return locate(self._located, args, kwargs, False, default)

    def _case_keys(self, keys: Sequence[Any]) -> dict[Any, Target]:
        return {key: target for key, target in zip(keys, self._located, strict=True) if target in self._batch}

    def _read(self, reader: Reader, me: Outside, primal: Any, call: Call) -> Any:
        if self._loss is not None:
            primal = _Composed(primal, reader.inputs.load(self._loss, f"{me.variable}._loss", "loss"))
        variables = call.keys[: len(self._targets)]
        wholes = stand_ins_for_cases(reader, call, list(self._case_keys(call.keys)), variables)
        staged = stage_call(reader, primal, call.args, call.kwargs, variables)
        if not isinstance(staged.result, Value) or not staged.outputs:
            raise NotStatic("the function does not return a real scalar")
        if staged.result.rank is not None or not reader.inputs.abstract:
            require_scalar(reader, staged.result)
        if has_effects(staged.graph):
            raise NotStatic("printing, which the estimator would repeat")
        cases = [k for k, argument in enumerate(staged.arguments) if argument in wholes]
        staged.arguments = [wholes.get(argument, argument) for argument in staged.arguments]
        for stand_in, whole in wholes.items() if not cases else ():  # The function reads nothing of a case.
            cases.append(len(staged.arguments))
            staged.graph.params.append(stand_in)
            staged.arguments.append(whole)
        if self._options["checkpoint"]:
            cut_loops(staged.graph)
        method, noise = self._options["method"], None
        if method not in _DETERMINISTIC:
            noise = Noise(self._generator(reader, me), self._options["noise"])
        examples = Examples(reader.inputs, staged)
        samples = self._options["samples"]
        estimator = Estimator(
            staged.graph, staged.inputs, staged.arguments, cases, method, samples, noise, examples
        )
        return self._pack_trees(self._estimated(staged, estimator))

    @abc.abstractmethod
    def _estimated(self, staged: Staged, estimator: Estimator) -> list[Any]:
        """The tree of the result for each differentiated argument."""

    def _check(self, value: Any) -> None:
        if self._loss is not None and not (trees.is_real(value) and np.ndim(value) == 0):
            raise InterfaceError(f"loss should return a real scalar, not {value!r:.60}.")
        check_scalar(value, self)

    def _estimator(self, function: Function, wrt: tuple[int, ...]) -> LinkedEstimator:
        method, samples, noise = (self._options[name] for name in ("method", "samples", "noise"))
        draw = None if method in _DETERMINISTIC else Draws(np.random.default_rng(self._rng), noise)
        return LinkedEstimator(
            function,
            self._loss,
            self._check,
            wrt[: len(self._targets)],
            method,
            samples,
            draw,
        )


class HessianDiagonal(_Curvature):
    _transform, _title = "hessian_diagonal", "Diagonal of the Hessian"

    def _estimated(self, staged: Staged, estimator: Estimator) -> list[Any]:
        return staged.like_variables(estimator.diagonal())

    def _linked(self, function: Function, call: Call, wrt: tuple[int, ...]) -> Any:
        estimator, keys = self._estimator(function, wrt), self._case_keys(wrt)
        if not keys:
            return self._pack(estimator.diagonal(call.args, call.kwargs))
        diagonals = (estimator.diagonal(args, call.kwargs) for args in each_case(call.args, keys))
        variables = [call.args[k] for k in estimator.wrt]
        return self._pack(diagonal_of_sum(variables, [k in keys for k in estimator.wrt], diagonals))


class HessianFactors(_Curvature):
    _transform, _title = "hessian_factors", "Random factors of the Hessian"

    def _estimated(self, staged: Staged, estimator: Estimator) -> list[Any]:
        variables = Node(list, dict(enumerate(staged.variables)))
        firsts, seconds = (filled_with(variables, side).children.values() for side in estimator.factors())
        return list(map(pair, firsts, seconds))

    def _linked(self, function: Function, call: Call, wrt: tuple[int, ...]) -> Any:
        return self._pack(
            list(zip(*self._estimator(function, wrt).factors(call.args, call.kwargs), strict=True))
        )


def _sampling(method: Any, methods: Sequence[str], samples: Any, noise: Any) -> dict[str, Any]:
    if isinstance(samples, bool) or not hasattr(samples, "__index__") or operator.index(samples) < 1:
        raise InterfaceError(f"samples should be an int of at least 1, not {samples!r}.")
    return {
        "method": choice("method", method, methods),
        "samples": operator.index(samples),
        "noise": choice("noise", noise, DISTRIBUTIONS),
    }


@transform
def hessian_diagonal(
    f: Function,
    wrt: Wrt = 0,
    *,
    method: str = "exact",
    samples: int = 1,
    noise: str = "rademacher",
    rng: Any = None,
    batch: Wrt | None = None,
    loss: Function | None = None,
    jit: bool = False,
    checkpoint: bool = False,
) -> Derivative:
    """The diagonal of the Hessian of the scalar function `f`, or an estimate of it, shaped like the argument.

    `method` is "exact"; "cp", "cp-real" or "hutchinson", which are unbiased means of `samples` draws of
    "rademacher" or "gaussian" `noise` from `np.random.default_rng(rng)`; "gauss-newton", for which `f` is a
    model and `loss` maps its output to a scalar; or "becker-lecun", which is biased and has no noise.
    With `batch`, `f` is the loss of one case, those arguments hold the cases along axis 0, and the result is
    for the sum over the cases.

    >>> hessian_diagonal(lambda x: np.sum(x**3))(np.array([1.0, 2.0]))
    array([ 6., 12.])
    """
    options = _sampling(method, METHODS, samples, noise)
    if method == "gauss-newton" and not callable(loss):
        raise InterfaceError(
            f'method="gauss-newton" needs loss, which maps the output of f to a scalar, not {loss!r:.60}.'
        )
    if method != "gauss-newton" and loss is not None:
        raise InterfaceError(
            f'loss belongs to method="gauss-newton", not to {method!r}.', "Apply it inside f."
        )
    return HessianDiagonal(f, wrt, jit, rng, **options, batch=batch, loss=loss, checkpoint=bool(checkpoint))


@transform
def hessian_factors(
    f: Function,
    wrt: Wrt = 0,
    *,
    method: str = "cp",
    samples: int = 1,
    noise: str = "rademacher",
    rng: Any = None,
    jit: bool = False,
    checkpoint: bool = False,
) -> Derivative:
    """Random `(a, b)`, each of shape `(samples, *x.shape)`. The mean of `outer(a[k], b[k])` is the Hessian.

    For "cp" both are the complex S, which is not to be conjugated. For "cp-real" they are T and U, and for
    "hutchinson" H w and w.
    """
    options = _sampling(method, FACTORS, samples, noise)
    return HessianFactors(f, wrt, jit, rng, **options, checkpoint=bool(checkpoint))

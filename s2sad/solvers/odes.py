"""Initial value problems, by sensitivity equations that are solved with the user's method and tolerances."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate
import scipy.sparse

from s2sad.activity import detached, refuse
from s2sad.activity.reach import inactive, reached, without_rule
from s2sad.dynamic.callbacks import Callbacks, no_derivative
from s2sad.dynamic.parameters import Parameters
from s2sad.registry import Function, composite
from s2sad.rules.perturbation import implicit, undefined, variation, with_value
from s2sad.solvers.jumps import Samples, moving_jump
from s2sad.solvers.slopes import as_reals, from_reals, jacobian, slopes


class _Method(NamedTuple):
    """How to solve an equation in `size` reals, together with any number of its sensitivities."""

    name: Any
    rate: Function
    size: int
    rtol: Any
    atol: Any
    options: dict[str, Any]

    def newton_block(self, t: float, state: Any) -> Any:
        """Each sensitivity has this Jacobian too, and an implicit method can do without their coupling."""
        return np.nan_to_num(jacobian(lambda y: self.rate(t, y), state[: self.size]), posinf=0, neginf=0)

    def solve(self, rate: Function, start: Any, times: Any) -> Any:
        """The states at `times`, which are in order and begin at the start."""
        tolerances = {
            name: np.resize(value, len(start)) if np.ndim(value) else value
            for name, value in (("rtol", self.rtol), ("atol", self.atol))
        }
        copies = len(start) // self.size
        if self.name == "LSODA":
            return self._by_lsoda(rate, start, times, copies, tolerances | self.options)
        options, blocks = tolerances | self.options, scipy.sparse.identity(copies)
        if getattr(self.name, "__name__", self.name) in ("BDF", "Radau"):
            options["jac"] = lambda t, state: scipy.sparse.kron(blocks, self.newton_block(t, state), "csc")
        found = scipy.integrate.solve_ivp(rate, (times[0], times[-1]), start, self.name, times, **options)
        _check(found.success, "sensitivity equations", found.message)
        return found.y.T

    def _by_lsoda(self, rate: Function, start: Any, times: Any, copies: int, options: dict[str, Any]) -> Any:
        width, (rows, columns) = self.size - 1, np.indices((self.size, self.size))

        def banded(t: float, state: Any) -> Any:
            bands = np.zeros((2 * width + 1, self.size))
            bands[width + rows - columns, columns] = self.newton_block(t, state)
            return np.tile(bands, copies)

        options |= {"ml": width, "mu": width, "tfirst": True, "full_output": True}
        states, report = scipy.integrate.odeint(rate, start, times, Dfun=banded, **options)
        _check(report["message"] == _DONE, "sensitivity equations", report["message"])
        return states


_DONE = "Integration successful."


def _check(success: bool, what: str, message: str) -> None:
    if not success:
        refuse(f"The solver failed on the {what}, so there is no derivative: {message}")


def _plain(rate: Function, start: Any, times: Any, method: _Method, samples: Samples) -> Any:
    def sampled(t: float, state: Any) -> Any:
        value = rate(t, state)
        if not np.all(np.isfinite(value)) and np.all(np.isfinite(value[: method.size])):
            refuse(
                f"The right-hand side has no finite slope at t = {t:g}, so the solution has no derivative."
            )
        samples.append((np.append(t, state), value))
        return value

    _, first, places = np.unique(np.abs(times - times[0]), return_index=True, return_inverse=True)
    return (method.solve(sampled, start, times[first]) if len(first) > 1 else start[None])[places]


def _flow(rate: Function, start: Any, times: Any, method: _Method, samples: Samples) -> Any:
    """The states at `times`, one in each row, from `start` at the first."""
    level = reached(rate, start, times)
    if level is None:
        return detached(_plain, rate, start, times, method, samples)
    size, clock = len(start), Parameters(level, times)
    delays = clock.local(times)
    if clock.count:
        start = start - clock.outside(rate, clock.outside(_first, times), start) * delays[0]
    origin = start.copy()
    parameters = Parameters(level, rate, origin)
    count = parameters.count

    def initial(steps: Any) -> Any:
        parameters.lend(steps)
        return origin

    def extended(t: Any, state: Any) -> Any:
        def moved(point: Any) -> Any:
            parameters.lend(point[size:])
            return rate(t, point[:size])

        directions = np.concatenate([np.reshape(state[size:], (count, size)), parameters.units], axis=1)
        value, rows = slopes(moved, np.concatenate([state[:size], np.zeros(count)]), directions, size)
        return np.concatenate([value, np.ravel(rows)])

    def solve() -> Any:
        value, rows = slopes(initial, np.zeros(count), parameters.units, size)
        return _flow(extended, np.concatenate([value, np.ravel(rows)]), times, method, samples)

    solution = parameters.outside(solve)
    states = solution[:, :size]
    _check_jumps(rate, samples, inactive(states), inactive(times), level)
    result = states + parameters.variation() @ np.reshape(solution[:, size:], (len(times), count, size))
    if clock.count:
        rates = clock.outside(lambda: np.stack([rate(t, y) for t, y in zip(times, states, strict=True)]))
        result = result + rates * delays[:, None]
    return result


def _first(times: Any) -> Any:
    return times[0]


def _check_jumps(rate: Function, samples: Samples, states: Any, times: Any, level: Any) -> None:
    size, floor = states.shape[1], np.max(np.abs(states), axis=0) / (np.ptp(times) or 1.0)
    place = detached(
        moving_jump, lambda point: rate(point[0], point[1:]), samples, (1 + size, size), level, floor
    )
    if place is not None:
        refuse(
            f"The right-hand side, or a slope of it, jumps at t = {place:g}, and that moment moves with a "
            "differentiated value or with the state. Sensitivity equations would miss that.",
            "Stop there, by the end of the range or by a terminal event, and start again.",
        )


class _Problem:
    """An equation with its initial value. The state may be complex; all within is real."""

    def __init__(self, function: Function, t0: Any, y0: Any, pairs: bool, settings: tuple[Any, ...]) -> None:
        name, rtol, atol, options = settings
        self.pairs, self.t0, self.start = pairs, float(t0), as_reals(y0, pairs)
        size = len(self.start)

        def rate(t: Any, y: Any) -> Any:
            value = as_reals(function(t, from_reals(y, pairs)), pairs)
            return value if len(value) == size else np.repeat(value, size // (1 + pairs))

        self.method = _Method(name, rate, size, *inactive((rtol, atol, options)))

    def states(self, times: Any) -> Any:
        times = np.concatenate([[self.t0], times])
        return from_reals(_flow(self.method.rate, self.start, times, self.method, [])[1:], self.pairs)


@composite(scipy.integrate.odeint)
def odeint(
    func: Function,
    y0: Any,
    t: Any,
    args: Any = (),
    Dfun: Any = None,
    col_deriv: Any = 0,
    full_output: Any = 0,
    ml: Any = None,
    mu: Any = None,
    rtol: Any = None,
    atol: Any = None,
    *,
    tfirst: bool = False,
    **options: Any,
) -> Any:
    calls, settings = Callbacks(func, args, Dfun), (Dfun, col_deriv, True, ml, mu, rtol, atol)
    y, report = calls.solve(scipy.integrate.odeint, func, y0, t, args, *settings, tfirst=tfirst, **options)
    times = np.asarray(t, float)
    _check(report["message"] == _DONE or np.ptp(inactive(times)) == 0, "equation", report["message"])
    options |= {"mxstep": 10 * (options.get("mxstep") or 500), "printmessg": 0}

    def function(t: Any, y: Any) -> Any:
        return func(t, y, *args) if tfirst else func(y, t, *args)

    problem = _Problem(function, times[0], y0, False, ("LSODA", rtol, atol, options))
    y = with_value(y, calls.again(problem.states, times))
    return (y, no_derivative(report)) if full_output else y


class _DenseOutput:
    """Stands for an `OdeSolution`. Each call solves the sensitivity equations up to its times."""

    def __init__(self, solution: Any, problem: _Problem, calls: Callbacks, ends: Any) -> None:
        self._solution, self._problem, self._calls = solution, problem, calls
        self.ts = np.concatenate([ends[:1], solution.ts[1:-1], ends[1:]])
        self.t_min, self.t_max = min(ends), max(ends)
        self._rate = self._sample()

    def _sample(self) -> Any:
        """The right-hand side at a few steps, to tell later whether it is still the same function."""
        problem, steps = self._problem, self._solution.ts[:: max(len(self._solution.ts) // 8, 1)]
        states = [as_reals(self._solution(t), problem.pairs) for t in steps]
        return self._calls.again(detached, lambda: list(map(problem.method.rate, steps, states)))

    def __call__(self, t: Any) -> Any:
        value, times = detached(self._solution, t), np.ravel(t).astype(float)
        if reached(self._problem, times) is None or not times.size:
            return value
        if np.any(np.abs(times - np.clip(times, self.t_min, self.t_max)) > 1e-9 * (self.t_max - self.t_min)):
            refuse("The dense output is called outside the range of integration, where it has no derivative.")
        if not np.array_equal(self._sample(), self._rate):
            refuse(
                "The equation's parameters have changed since it was solved.",
                "Call the dense output before that.",
            )
        return with_value(value, np.reshape(self._calls.again(self._problem.states, times).T, value.shape))

    def __getattr__(self, name: str) -> Any:
        if name == "interpolants":
            refuse("The pieces of a dense output have no derivative.", "Call the dense output itself.")
        return object.__getattribute__(self, name)


def _event_times(problem: _Problem, conditions: list[Function], times: Any, states: Any) -> Any:
    """The constant `times`, at which each of `conditions` is 0 along the solution, with their derivatives."""

    def residual(times: Any, states: Any) -> Any:
        values = [condition(t, y) for condition, t, y in zip(conditions, times, states, strict=True)]
        return as_reals(values, False)

    def speeds() -> Any:
        pairs = problem.pairs
        rates = np.array(
            [problem.method.rate(t, as_reals(y, pairs)) for t, y in zip(times, states, strict=True)]
        )
        rates = from_reals(rates, pairs)
        return slopes(lambda dt: residual(times + dt, states + dt * rates), np.zeros(1), np.ones((1, 1)), 1)[
            1
        ][0]

    speed = detached(speeds)
    grazing = (speed == 0) | ~np.isfinite(speed)
    found = implicit(
        times,
        lambda t: residual(t, with_value(states, problem.states(t))),
        lambda r: r / np.where(grazing, 1, speed),
    )
    cause = "The solution touches this event without crossing it, so its time has no derivative."
    return undefined(found, grazing, cause) if np.any(grazing) else found


def _differentiated(found: Any, problem: _Problem, stop: Any, t_eval: Any, conditions: list[Function]) -> Any:
    """A copy of the result of `solve_ivp` with derivatives, and the time at which it ended.

    The steps that the solver chose count as constants.
    """
    result, times, counts = copy.copy(found), np.array(found.t, float), [len(t) for t in found.t_events or ()]
    moments = np.concatenate([np.zeros(0), *(found.t_events or ())])
    if moments.size:
        each = [condition for condition, count in zip(conditions, counts, strict=True) for _ in range(count)]
        moments = _event_times(problem, each, moments, np.concatenate([y for y in found.y_events if len(y)]))
        if found.status == 1:
            stop = moments[np.argmax(np.abs(inactive(moments) - inactive(problem.t0)))]
    if t_eval is not None:
        times = times + variation(np.asarray(t_eval, float)[: len(times)])
    else:
        times[0], times[-1] = problem.t0, stop
    states = problem.states(np.concatenate([times, moments]))
    if len(times):
        result.t, result.y = times, with_value(found.y, states[: len(times)].T)
    if moments.size:
        edges = np.cumsum(counts)[:-1]
        result.t_events = np.split(moments, edges)
        parts = zip(found.y_events, np.split(states[len(times) :], edges), strict=True)
        result.y_events = [with_value(y, model) if len(y) else y for y, model in parts]
    return result, stop


@composite(scipy.integrate.solve_ivp)
def solve_ivp(
    fun: Function,
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Any = None,
    **options: Any,
) -> Any:
    calls, settings = (
        Callbacks(fun, args, events, options),
        (method, t_eval, dense_output, events, vectorized, args),
    )
    t0, stop = t_span
    found = calls.solve(scipy.integrate.solve_ivp, fun, (t0, stop), y0, *settings, **options)
    _check(found.success, "equation", found.message)
    extra = () if args is None else tuple(args)

    def function(t: Any, y: Any) -> Any:
        return fun(t, y[:, None] if vectorized else y, *extra)

    longest = options.get("max_step", np.inf)
    steps: dict[str, Any] = {"max_step": longest}
    if method in ("LSODA", scipy.integrate.LSODA):
        method, steps = "LSODA", {"hmax": longest if np.isfinite(longest) else 0.0, "mxstep": 10**6}
    solver = method, options.get("rtol", 1e-3), options.get("atol", 1e-6), steps
    problem = _Problem(function, t0, y0, np.iscomplexobj(y0), solver)
    given = () if events is None else [events] if callable(events) else events
    conditions = [lambda t, y, event=event: event(t, y, *extra) for event in given]
    result, stop = calls.again(_differentiated, found, problem, stop, t_eval, conditions)
    if dense_output:
        result.sol = _DenseOutput(found.sol, problem, calls, np.array([t0, stop], float))
    return result


without_rule(
    scipy.integrate,
    "solve_bvp ode complex_ode RK23 RK45 DOP853 Radau BDF LSODA tanhsinh cubature",
    "Use solve_ivp, odeint, quad or nquad; for a boundary value problem, shoot with root.",
)

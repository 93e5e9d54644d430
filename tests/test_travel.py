"""Derivatives in other processes and in many threads."""

import copy
import math
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import s2sad


def cubic(x, y=2.0, act=lambda t: t):
    return act(np.sum(x**3)) * y


@s2sad.grad
def power(x, n):
    return 1.0 if n == 0 else x * power(x, n - 1)


class Model:
    def __init__(self, scale):
        self.scale, self.slope = scale, s2sad.grad(self.loss)

    def loss(self, x):
        return self.scale * x * x


def python(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("twin", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy, copy.copy])
def test_a_derivative_pickles(twin):
    x, both = np.array([1.0, 2.0]), s2sad.value_and_grad(cubic, ("y",))
    assert both(x) == twin(both)(x) == (18.0, (9.0,))
    assert twin(s2sad.hvp(cubic, mode="reverse-over-reverse"))(x, x).tolist() == [12, 48]
    assert twin(s2sad.hessian(cubic))(x).tolist() == [[12, 0], [0, 24]]
    assert twin(power)(2.0, 3) == twin(s2sad.grad(power))(2.0, 3) == 12.0
    assert twin(Model(3.0)).slope(2.0) == 12.0


SENDER = """
    import dataclasses, functools
    import cloudpickle, numpy as np, s2sad
    import helpers

    cloudpickle.register_pickle_by_value(helpers)
    WEIGHTS = np.array([1.0, 2.0])

    def clip(x):
        return x

    @s2sad.vjp_rule(clip)
    def _(x):
        return x, lambda bar: (np.clip(bar, -1, 1),)

    @dataclasses.dataclass
    class Spring:
        k: float

        @property
        def half(self):
            return self.k / 2

        def energy(self, x):
            return self.half * helpers.square(x)

    TERMS = {"spring": Spring(4.0).energy, "cube": functools.partial(lambda n, x: x**n, 3)}

    def total(x):
        return np.sum(WEIGHTS * sum(term(x) for term in TERMS.values())) + 100 * clip(x)

    @s2sad.grad
    def power(x, n):
        return 1.0 if n == 0 else x * power(x, n - 1)

    def step(x, rate=0.5):
        return x - rate * slope(x)

    slope = s2sad.grad(total)
    with open("sent.pickle", "wb") as file:
        cloudpickle.dump((step, power), file)
"""


def test_cloudpickle_takes_text_and_rules_to_a_process_without_the_files(tmp_path):
    pytest.importorskip("cloudpickle")
    files = {"sender.py": textwrap.dedent(SENDER), "helpers.py": "def square(x):\n    return x * x\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    python(tmp_path, "-B", "sender.py")
    (tmp_path / "helpers.py").unlink()
    (tmp_path / "sender.py").write_text("def total(x):\n    return 0 * x\n")
    receiver = (
        "import pickle; step, power = pickle.load(open('sent.pickle', 'rb')); print(step(2.0), power(2.0, 3))"
    )
    slope = 3 * (4 * 2 + 3 * 2**2) + 1
    assert python(tmp_path, "-c", receiver).split() == [str(2 - slope / 2), "12.0"]


def test_a_script_sends_a_decorated_function_to_new_processes(tmp_path):
    script = """
        import multiprocessing, s2sad

        @s2sad.grad
        def cube(x):
            return x**3

        if __name__ == "__main__":
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(pool.map(cube, [1.0, 2.0]))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    assert python(tmp_path, "script.py") == "[3.0, 12.0]\n"


def test_a_rule_that_pickle_cannot_bring_is_missed_aloud(tmp_path):
    (tmp_path / "model.py").write_text("def f(x):\n    return x\n")
    start = "import pickle, s2sad, model\n"
    send = (
        "s2sad.jvp_rule(model.f)(lambda x, v: (x, 2 * v)); pickle.dump(s2sad.grad(model.f), open('p', 'wb'))"
    )
    python(tmp_path, "-c", start + send)
    load = "try: pickle.load(open('p', 'rb'))\nexcept pickle.UnpicklingError as error: print(error)"
    assert "needs the jvp_rule of f" in python(tmp_path, "-c", start + load)


@pytest.mark.parametrize("jit", [False, True])
def test_many_threads_on_the_first_call(jit):
    if jit:
        pytest.importorskip("numba")

    def loop(x, n):
        total = 0.0
        for k in range(n):
            total += np.sum(np.sin(k * x))
        return total

    def linked(x, n):
        return loop(x, 1) if n == 1 else np.sum(np.sin((n - 1) * x)) + linked(x, n - 1)

    derivatives, count = (s2sad.grad(loop, jit=jit), s2sad.grad(linked)), 12
    start, interval = threading.Barrier(count), sys.getswitchinterval()

    def work(k):
        x = np.full(3, 0.1 * k) if k % 3 else 0.1 * k
        start.wait()
        return [derivatives[k % 2](x, 30) for _ in range(5)]

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(count) as pool:
            results = list(pool.map(work, range(count)))
    finally:
        sys.setswitchinterval(interval)
    for k, result in enumerate(results):
        np.testing.assert_allclose(result, sum(j * math.cos(0.1 * k * j) for j in range(30)))

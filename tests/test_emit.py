"""`s2sad emit`: modules that stand alone, stay right for other arguments, and are written safely."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from emitted import rod

import s2sad

STORED = Path(__file__).parent / "emitted"
MODEL = """
    import numpy as np

    SCALE = np.array([1.0, 2.0, 3.0])
    print("imported")

    def bend(x):
        return x**3

    def loss(x, y, shift=0.0, act=bend, mode="sum"):
        return np.sum(SCALE * act(x) * y) + shift

    def spread(a, b):
        a[0] = a[1] * b[0]
        return np.sum(a * b)

    def both(x):
        return {"square": x * x, "total": np.sum(x)}

    if __name__ == "__main__":
        raise SystemExit("the main block ran")
"""
X, Y, SCALE = np.array([1.0, -2.0, 0.5]), np.array([2.0, 1.0, 4.0]), np.array([1.0, 2.0, 3.0])
ROD = (f"{STORED / 'rod.py'}:energy", "--transform", "grad", "--transform", "hvp", "--arg", "k=float")
U = np.array([0.0, 1.0, 3.0, -1.0, 0.5])


@pytest.fixture(autouse=True)
def model(shell):
    return shell.write("model.py", MODEL)


def rod_derivatives(k):
    """The energy is a polynomial of degree 6 in k, so a fit through 7 points is exact."""
    points = np.linspace(-1, 1, 7)
    energy = np.polynomial.Polynomial.fit(points, [rod.energy(each, U.copy()) for each in points], 6)
    return energy.deriv(1)(k), energy.deriv(2)(k)


def lint(path):
    pytest.importorskip("ruff")
    for rules in ([], ["--select", "E4,E7,E9,F"]):
        command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", *rules, path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("flags", [[], ["--jit"]])
def test_a_loop_with_writes_runs_without_s2sad(shell, flags):
    if flags:
        pytest.importorskip("numba")
    text = shell.emit(*ROD, "--arg", "u=f64[:]", *flags).text
    assert ("njit" in text) == bool(flags)
    lint("derivatives.py")
    script = (
        "import sys; sys.modules['s2sad'] = None; import numpy as np; from derivatives import *\n"
        f"u = np.array({U.tolist()}); print(energy_grad(0.2, u), energy_hvp(0.2, 1, u), *u)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    np.testing.assert_allclose(list(map(float, printed.split())), [*rod_derivatives(0.2), *U])


def test_each_transform_that_gives_a_whole_derivative(shell):
    names = "value_and_grad", "jacobian", "hessian", "hessian_diagonal", "hessian_factors", "subgrad"
    flags = [word for name in names for word in ("--transform", name)]
    module = shell.emit("model.py:loss", "--arg", "x=f64[:]", "--arg", "y=f64[:]", *flags)
    lint("derivatives.py")
    gradient, diagonal = 3 * SCALE * X**2 * Y, 6 * SCALE * X * Y
    for found in (module.loss_value_and_grad(X, Y)[1], module.loss_jacobian(X, Y), module.loss_subgrad(X, Y)):
        np.testing.assert_allclose(found, gradient)
    np.testing.assert_allclose(module.loss_hessian(X, Y), np.diag(diagonal))
    np.testing.assert_allclose(module.loss_hessian_diagonal(X, Y), diagonal)
    a, b = module.loss_hessian_factors(X, Y)
    assert a.shape == b.shape == (1, 3)


def test_format_1_still_runs(monkeypatch):
    monkeypatch.setitem(sys.modules, "rod", rod)
    module = runpy.run_path(str(STORED / "format_1.py"))
    np.testing.assert_allclose(
        [module["energy_grad"](0.2, U), module["energy_hvp"](0.2, 1, U)], rod_derivatives(0.2)
    )
    assert (module["power_grad"](2.0, 3), module["power_hvp"](2.0, 1.0, 3)) == (12.0, 12.0)


def test_what_a_kernel_does_not_expect_goes_to_the_plain_version(shell):
    pytest.importorskip("numba")
    shell.write("wide.py", "def f(x, y, i=0):\n    return (x * x * y).sum() + x[i]")
    module = shell.emit("wide.py:f", "--arg", "x=f64[:]", "--arg", "y=f64[:]", "--jit")
    np.testing.assert_allclose(module.f_grad(X, Y), 2 * X * Y + [1, 0, 0])
    np.testing.assert_allclose(module.f_grad(X[:1], Y), [2 * X[0] * Y.sum() + 1])
    np.testing.assert_allclose(module.f_grad(X[::-1], Y[:1], -1), 2 * X[::-1] * Y[0] + [0, 0, 1])
    with pytest.raises(IndexError):
        module.f_grad(X, Y, 3)


def test_source_shows_the_kernels_that_run():
    pytest.importorskip("numba")
    scope = {}
    exec(text := s2sad.source(s2sad.grad(rod.energy, jit=True), 0.2, U), scope)
    assert "@njit" in text
    assert scope["energy_grad_compiled"](0.2, U, 3) == pytest.approx(rod_derivatives(0.2)[0])
    assert "@njit" in s2sad.source(s2sad.vjp(rod.energy, jit=True), 0.2, U)


def test_a_generator_is_not_written_out(shell):
    text = "import numpy as np\nRNG = np.random.default_rng(0)\n"
    shell.write(
        "noisy.py", text + "def f(x, rng=RNG): return x * rng.normal()\ndef g(x): return x * RNG.normal()"
    )
    module = shell.emit("noisy.py:f", "noisy.py:g")
    assert [module.f_grad(1.0), module.g_grad(1.0)] == np.random.default_rng(0).normal(size=2).tolist()


def test_every_run_gives_the_same_bytes(shell, model):
    def emitted(seed, target):
        command = [sys.executable, "-m", "s2sad", "emit", target, *ROD]
        return subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONHASHSEED": seed}).stdout

    first = emitted("1", "model.py:loss")
    assert first == emitted("2", f"{model}:loss")
    assert first.startswith(b"# Generated by s2sad (module format 1).")
    assert b"s2sad emit model.py:loss" in first and b"imported" not in first


@pytest.mark.parametrize("types", [[], ["--arg", "x=f64[:]", "--arg", "y=f64[:]"]])
def test_arguments_are_converted_or_refused(shell, types):
    module = shell.emit("model.py:loss", *types)
    lint("derivatives.py")
    np.testing.assert_allclose(module.loss_grad(X, Y), 3 * SCALE * X**2 * Y)
    np.testing.assert_allclose(module.loss_grad([1, 2, 3], y=(1, 1, 2)), [3, 24, 162])
    for wrong in (X + 1j, X > 0, np.ma.masked_array(X), "text", None, [X, X[:2]]):
        with pytest.raises((TypeError, ValueError), match=r"\by\b"):
            module.loss_grad(X, wrong)
    with pytest.raises(TypeError, match="default act"):
        module.loss_grad(X, Y, act=np.sin)
    with pytest.raises(ValueError, match="mode = 'sum'"):
        module.loss_grad(X, Y, mode="mean")


def test_a_rank_is_kept_to_only_if_it_was_given(shell):
    wide = np.stack([Y, 2 * Y])
    np.testing.assert_allclose(shell.emit("model.py:loss").loss_grad(X, wide), 9 * SCALE * X**2 * Y)
    with pytest.raises(ValueError, match="y with 1 dimension"):
        shell.emit("model.py:loss", "--arg", "y=f64[:]").loss_grad(X, wide)


def test_a_count_is_not_rounded_and_precision_is_not_lost(shell):
    shell.write("typed.py", "def f(x, n: int):\n    return (x**n).sum()")
    module = shell.emit("typed.py:f", "--arg", "x=f32[2]")
    gradient = module.f_grad([1, 2.5], np.int8(2))
    assert gradient.dtype == np.float32 and gradient.tolist() == [2, 5]
    for x, n in (([1, 2], 2.5), (np.ones(2), 2), ([1, 2, 3], 2)):
        with pytest.raises((TypeError, ValueError), match="written for"):
            module.f_grad(x, n)


def test_an_array_that_would_round_what_is_stored_in_it_is_refused(shell):
    module = shell.emit("model.py:spread", "--wrt", "b")
    np.testing.assert_allclose(module.spread_grad(X, [2, 1, 4]), [2 * X[1] * 2, X[1], X[2]])
    with pytest.raises(TypeError, match="a should hold floats"):
        module.spread_grad(np.array([1, 2, 3]), Y)


def test_a_written_argument_may_not_overlap_another(shell):
    module = shell.emit("model.py:spread", "--arg", "a=f64[:]", "--arg", "b=f64[:]")
    np.testing.assert_allclose(module.spread_grad(X, Y), [0, Y[0] ** 2 + Y[1], Y[2]])
    with pytest.raises(ValueError, match="overlaps"):
        module.spread_grad(X, X[::-1])


def test_directions_and_cotangents_are_checked(shell):
    module = shell.emit("model.py:both", "--transform", "jvp", "--transform", "vjp", "--arg", "x=f64[:]")
    np.testing.assert_allclose(module.both_jvp(X, [1, 0, 2])[1]["square"], 2 * X * [1, 0, 2])
    pullback = module.both_vjp(X)[1]
    np.testing.assert_allclose(pullback({"square": [1, 0, 2], "total": 1}), 2 * X * [1, 0, 2] + 1)
    for wrong in (lambda: module.both_jvp(X, 1.0), lambda: pullback({"square": X[:1], "total": 1.0})):
        with pytest.raises(ValueError, match=r"should have shape \(3,\)"):
            wrong()


def test_containers_and_variadic_parameters(shell):
    shell.write(
        "nets.py",
        """
        import dataclasses

        @dataclasses.dataclass
        class Line:
            slope: float
            offset: float

        def f(p, *more):
            return p["w"] @ p["w"] * p["b"] + sum(more)

        def g(line: Line, x):
            return (line.slope * x + line.offset) ** 2
        """,
    )
    module = shell.emit("nets.py:f", "nets.py:g", "--arg", "p={w: f64[:], b: float}")
    gradient = module.f_grad({"w": [1, 2], "b": 3})
    assert gradient["w"].tolist() == [6, 12] and gradient["b"] == 5
    assert module.g_grad(module.Line(2, 1), 3.0) == module.Line(42.0, 14.0)
    assert "module nets is needed for the class Line" in module.text and "import s2sad" not in module.text
    with pytest.raises(ValueError, match="entries"):
        module.f_grad({"w": X, "b": 3, "c": 1})
    with pytest.raises(TypeError, match=r"no \*more"):
        module.f_grad({"w": X, "b": 3}, 1.0)


def test_globals_of_one_name_stay_apart(shell):
    shell.write("other.py", "SCALE = 5.0\nf = lambda x, y: SCALE * x * y")
    module = shell.emit("model.py:loss", "other:f", "--wrt", "x", "--wrt", "y")
    assert module.f_grad(2, 3) == (15, 10)
    np.testing.assert_allclose(module.loss_grad(X, Y)[1], SCALE * X**3)


def test_a_decorated_target_means_its_function(shell):
    shell.write("pkg/__init__.py", "TWO = 2.0")
    shell.write(
        "pkg/cost.py",
        "import s2sad\nfrom . import TWO\n@s2sad.grad(wrt='y')\ndef f(x, y): return TWO * x * y**2",
    )
    for target in ("pkg/cost.py:f", "pkg.cost:f"):
        assert shell.emit(target).f_grad(3.0, 2.0) == 24.0


def test_a_linked_derivative_says_what_it_needs_and_what_may_fail(shell):
    shell.write(
        "my model.py",
        """
        import os

        def wait(t, n):
            os.getpid(), os.strerror(n)
            return os.nice(2 * t)

        def f(x, n):
            return wait(x, n) if n else x * x
        """,
    )
    module = shell.emit("my model.py:f")
    lint("derivatives.py")
    assert module.f_grad(3.0, 0) == 6.0
    assert "f_grad needs s2sad and the module my model" in module.text
    assert module.err.count("has no derivative") == 1 and "my model.py:6: " in module.err
    with pytest.raises(s2sad.DifferentiationError, match="line 6"):
        module.f_grad(3.0, 1)


def test_strings_and_comments_stay_text(shell):
    nasty = "'''\"\"\" \\N{ \\ <b>{0} coding: \u00e9\u202e\n" + "(, " * 50
    text = (
        f"def f(l, label={nasty!r}):\n    {nasty!r}\n    assert l > 0, label\n    return l * l  # {nasty!r}"
    )
    shell.write("coding: x.py", text)
    module = shell.emit("coding: x.py:f")
    lint("derivatives.py")
    assert module.f_grad(2.0) == 4.0
    with pytest.raises(AssertionError) as caught:
        module.f_grad(-1.0)
    assert caught.value.args == (nasty,)


def test_check_sees_a_change_in_a_callee_alone(shell):
    shell.write("inner.py", "def bend(x):\n    return x**3")
    outer = shell.write("outer.py", "from inner import bend\ndef f(x):\n    return bend(x)")
    check = ("emit", f"{outer.parent}/../a folder/outer.py:f", "-o", "derivatives.py", "--check")
    assert shell.run(*check).status == 1 and not os.path.exists("derivatives.py")
    text = shell.emit("outer.py:f").text
    Path("derivatives.py").write_text(text, newline="\r\n")
    assert shell.run(*check).status == 0
    shell.write("inner.py", "def bend(x):\n    return x**4")
    result = shell.run(*check)
    assert result.status == 1 and "out of date" in result.err
    assert Path("derivatives.py").read_text() == text


def test_only_files_of_s2sad_are_overwritten(shell, model):
    before = model.read_bytes()
    result = shell.run("emit", "model.py:loss", "-o", "model.py")
    assert result.status == 1 and "not written by s2sad" in result.err and model.read_bytes() == before
    shell.emit("model.py:loss")
    assert "spread_grad" in shell.emit("model.py:spread").text


def test_a_failed_write_leaves_the_old_module(shell, monkeypatch):
    text = shell.emit("model.py:loss").text

    def replace(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", replace)
    result = shell.run("emit", "model.py:spread", "-o", "derivatives.py")
    assert result.status == 1 and "No space left" in result.err
    assert (
        sorted(os.listdir()) == ["derivatives.py", "model.py"] and Path("derivatives.py").read_text() == text
    )


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("modle.py:loss", 1, "no file modle.py. Did you mean model.py?"),
        ("no.such:loss", 1, "no module no"),
        ("model.py:los", 1, "Did you mean loss?"),
        ("model.py:SCALE", 1, "not a function"),
        ("broken.py:f", 1, "fails on import, with ZeroDivisionError"),
        ("needy:f", 1, "fails on import, with ModuleNotFoundError"),
        ("leaves.py:f", 1, "fails on import, with SystemExit"),
        ("typo.py:f", 1, "SyntaxError"),
        ("model.py:loss -o nowhere/out.py", 1, "Cannot write"),
        ("model.py:loss -o .", 1, "not a regular file"),
        ("model.py:loss --wrt 9", 1, "names no parameter"),
        ("model.py", 2, "file.py:function"),
        ("model.py:loss --arg x", 2, "--arg takes"),
        ("model.py:loss --arg x=f65[:]", 2, "is not a type"),
        ("model.py:loss --arg x=f64[1:]", 2, "is not a type"),
        ("model.py:loss --arg shfit=float", 2, "Did you mean shift?"),
        ("model.py:loss --wrt z", 2, "The parameters are: x, y"),
        ("model.py:loss --transform gard", 2, "Did you mean grad?"),
        ("model.py:loss --check", 2, "needs -o"),
    ],
)
def test_bad_input_gets_a_message(shell, words, status, message):
    files = {
        "broken": "1 / 0",
        "needy": "import not_installed",
        "leaves": "raise SystemExit",
        "typo": "def f(",
    }
    for name, text in files.items():
        shell.write(f"{name}.py", text)
    result = shell.run("emit", *words.split())
    assert (result.status, result.out) == (status, "") and message in result.err

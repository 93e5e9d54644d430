"""Functions from the cells of a real Jupyter kernel."""

import html
import re
import shutil

import pytest

import s2sad

manager = pytest.importorskip("jupyter_client.manager")
pytest.importorskip("ipykernel")


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and gives what it shows by its kinds."""
    folder = tmp_path_factory.mktemp("kernel")
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
            patch.setenv(variable, str(folder))
        kernel, client = manager.start_new_kernel(startup_timeout=120, cwd=str(folder))

    def run(code):
        shown = {}

        def collect(message):
            content = message["content"]
            assert message["msg_type"] != "error", content["evalue"]
            shown.update(content.get("data", {}))

        client.execute_interactive(code, output_hook=collect, timeout=120)
        return shown

    try:
        run("import math\nimport numpy as np\nimport s2sad")
        yield run
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_a_cell_may_be_run_again(cell):
    square, cube = (f"def inner(x):\n    return x**{n}" for n in (2, 3))
    cell(square)
    cell("@s2sad.grad\ndef outer(x):\n    return 5 * inner(x)")
    for definition, slope in ((square, "20.0"), (cube, "60.0"), (square, "20.0")):
        cell(definition)
        assert cell("outer(2.0)")["text/plain"] == slope


@pytest.mark.parametrize(
    "code",
    [
        "%env A=1\n!true\nf = lambda x: x * x * x",
        "%%time\ndef f(x):\n    return x * x * x",
        "%%capture\ndef f(x):\n    return x * x * x",
        "\n\n    def f(x):\n        return x * x * x",
        ">>> def f(x):\n...     return x * x * x",
        "import asyncio\nawait asyncio.sleep(0)\ndef f(x, n=3):\n    return x * f(x, n - 1) if n else 1.0",
        "class A:\n    def g(self, x):\n        try: return x * x * x\n        finally: pass\nf = A().g",
    ],
    ids=["magics", "time", "capture", "indented", "prompts", "await", "linked"],
)
def test_what_ipython_adds_to_python(cell, code):
    cell(code)
    assert cell("s2sad.grad(f)(2.0), s2sad.hvp(f)(2.0, 1.0)")["text/plain"] == "(12.0, 12.0)"


def test_a_derivative_shows_as_highlighted_source(cell):
    cell("def g(x):\n    return np.sin(x)  # <script> & '")
    page = cell("s2sad.grad(g)")["text/html"]
    assert re.search("<span[^>]*>def</span>", page) and "<script>" not in page
    assert (
        repr(html.unescape(re.sub("<[^>]*>", "", page))) == cell("s2sad.source(s2sad.grad(g))")["text/plain"]
    )


def test_a_trace_shows_as_a_table_and_a_graph(cell):
    page = cell("def h(x):\n    y = x * x\n    return 3 * y\ns2sad.explain(h, 2.0)")["text/html"]
    assert re.search(r">y</td><td[^>]*>x \* x</td><td[^>]*>4</td><td[^>]*>3<", page)
    assert ("<svg" if shutil.which("dot") else "Install Graphviz") in page


def test_without_source_the_error_says_what_to_do():
    scope = {}
    exec("def f(x):\n    return x * x", scope)
    derivative = s2sad.grad(scope["f"])
    with pytest.raises(s2sad.DifferentiationError, match="Define it in a file or a notebook cell"):
        derivative(1.0)
    assert "f_grad" in derivative._repr_html_()

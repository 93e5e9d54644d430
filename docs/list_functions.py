"""Write docs/functions.md from the registry. With --check, only say whether it is current."""

import importlib
import sys
import textwrap
from pathlib import Path

import numpy as np
import scipy

from s2sad import registry
from s2sad.activity.hooks import STAND_INS

PAGE = Path(__file__).resolve().with_name("functions.md")
MODULES = """
builtins math cmath statistics numpy numpy.linalg numpy.fft numpy.random numpy.lib.stride_tricks
numpy.polynomial.polynomial numpy.polynomial.chebyshev numpy.polynomial.legendre numpy.polynomial.laguerre
numpy.polynomial.hermite numpy.polynomial.hermite_e scipy.special scipy.stats scipy.linalg scipy.fft
scipy.sparse scipy.sparse.linalg scipy.optimize scipy.integrate scipy.interpolate scipy.signal scipy.ndimage
scipy.spatial.distance
""".split()
VERSIONS = "Python {}.{}, NumPy {} and SciPy {}".format(
    *sys.version_info[:2], *(".".join(library.__version__.split(".")[:2]) for library in (np, scipy))
)
INTRODUCTION = f"""\
# Library functions

These functions have rules of their own. `python docs/list_functions.py` wrote the lists, with
{VERSIONS}.

- **A function that is not listed may still work.** One that is written in Python is differentiated through
  its source. That is how most of `scipy.stats` works, frozen distributions included. A compiled function
  without a rule is refused when it is given an active value, with a `jvp_rule` to fill in.
- **Constant** functions take active values and pass no derivative.
- A keyword that a rule does not handle is refused by name. So is a derivative that a rule lacks, such as that
  of a Bessel function by its order, or of a hypergeometric function by its parameters.
- Every ufunc takes `out`, `where`, `dtype` and `casting`, and has `reduce`, `accumulate`, `reduceat`, `outer`
  and `at`.
- A random draw is differentiated by its location and scale, with the random stream held fixed.
"""


def kind_of(function, moves=False):
    """`moves`: count the functions that only move entries, which the linker follows without a rule."""
    rule = registry.lookup(function)
    if rule is not None and (rule.constant or function in (int, np.int32, np.int64)):
        return "Constant"
    if rule is not None and (rule.primitive or rule.composite or rule.jvp or rule.vjp):
        return "Differentiated"
    stand_in = STAND_INS.get(id(function), function)
    followed = stand_in is not function and getattr(stand_in, "__module__", "") != "s2sad.dynamic.text"
    return "Differentiated" if moves and followed else None


def entries(module):
    """Each public name of `module` that has a rule, and each method of its classes, with its kind."""
    for name in sorted(getattr(module, "__all__", vars(module)), key=str.lower):
        thing = getattr(module, name, None)
        if name.startswith("_") or not callable(thing):
            continue
        yield name, kind_of(thing, moves=module is np and not isinstance(thing, type))
        if isinstance(thing, type) and module.__name__ != "builtins" and thing is not np.ufunc:
            methods = [method for method in vars(thing) if method[0] != "_" or method == "__call__"]
            yield from ((f"{name}.{method}", kind_of(getattr(thing, method, None))) for method in methods)


def paragraph(title, names):
    text = f"{title}: " + ", ".join(f"`{name}`" for name in names) + "."
    return "\n" + textwrap.fill(text, 110, break_long_words=False) + "\n" if names else ""


def page():
    modules = [importlib.import_module(name) for name in MODULES]
    registry.load_imported()
    text = INTRODUCTION
    for module in modules:
        found = list(entries(module))
        kinds = ("Differentiated", "Constant")
        lists = "".join(paragraph(kind, [name for name, each in found if each == kind]) for kind in kinds)
        if module is np:
            lists += paragraph("Also as methods of arrays", sorted(registry.METHODS))
        text += f"\n## {module.__name__}\n{lists}" if lists else ""
    return text


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(page())
    elif VERSIONS not in PAGE.read_text():
        print("other versions")
    elif PAGE.read_text() != page():
        sys.exit("docs/functions.md is out of date. Run: python docs/list_functions.py")

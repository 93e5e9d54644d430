"""The run-time linker, which differentiates whatever cannot become one graph.

A function is rewritten so that each of its operations goes through a hook (`rewrite`, `linking`). The hooks
do what Python would, and tell the levels in `s2sad.activity` about it; all arithmetic on derivatives comes
from generated kernels (`dispatch`). Importing the modules below installs their hooks and stand-ins.
"""

from s2sad.activity.levels import running
from s2sad.dynamic import arrays, attributes, items, movers, operators, standard, text  # noqa: F401
from s2sad.dynamic.boundary import pull, push
from s2sad.dynamic.linking import link

__all__ = ["link", "pull", "push", "running"]

"""Curvature Propagation (Martens, Sutskever and Swersky, 2012) and its baselines, as passes over a graph.

`nodes` finds the curvature of each operation, `sweeps` carries it back beside the gradient, and `sharing` says
which cross terms a diagonal can do without. `estimators` makes one sample for one case of those, and `totals`
repeats that over samples and cases.
"""

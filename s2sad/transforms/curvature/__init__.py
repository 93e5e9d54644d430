"""Curvature Propagation (Martens, Sutskever and Swersky, 2012) and its baselines, as passes over a graph.

`nodes` finds the curvature of each operation, `sweeps` carries it back beside the gradient, and `sharing`
says which cross terms a diagonal can do without. From those, `estimators` makes one sample for one case.
`totals` repeats that over samples and cases, and `layers` keeps the sum small for dense layers.
"""

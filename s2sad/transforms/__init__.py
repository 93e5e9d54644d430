"""Differentiation, as passes from graph to graph."""

"""The rules of `scipy.special`, which load once the user's program has imported it."""

from s2sad.rules.special import bessel, composites, elliptic, functions, incomplete

__all__ = ["bessel", "composites", "elliptic", "functions", "incomplete"]

"""Source-to-source automatic differentiation for ordinary Python and NumPy."""

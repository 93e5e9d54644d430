"""Functions of SciPy that take a callback. Each module loads when its library has been imported."""

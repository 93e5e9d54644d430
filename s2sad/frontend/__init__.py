"""From Python functions to graphs. `reader` is the place to start."""

"""The graph: values, operations, regions and types, with a builder, a printer and a verifier."""

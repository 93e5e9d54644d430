"""What kernels call.

The source of these helpers is written out beside the kernels, so they use nothing of s2sad but each other.
Their names start with an underscore to stay clear of the names in that module.
"""

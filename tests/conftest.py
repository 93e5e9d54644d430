"""Fixtures that several test files share."""

from command_line import shell  # noqa: F401

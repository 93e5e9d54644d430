"""The transforms that users call, and the choice of compiled code for each call."""

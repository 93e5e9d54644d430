"""Which values carry derivatives while linked code runs. Rules and the linker both build on this."""

from s2sad.activity.reach import detached, is_active
from s2sad.activity.refusals import refuse

__all__ = ["detached", "is_active", "refuse"]

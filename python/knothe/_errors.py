"""What the package raises, and what it warns of."""


class KnotheError(Exception):
    """The work failed. What was done until then is stored, and the same call resumes it."""


class InputError(KnotheError, ValueError):
    """A problem, a table or an option is at fault. The message says where and why."""


class KnotheWarning(UserWarning):
    """A result was written, but is not to be trusted as it stands."""

"""The errors that users are meant to see."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause."""


class UnsupportedError(InputError):
    """The chosen solver cannot treat a part of the model correctly. The message names the part."""


class TooManyCasesError(UnsupportedError):
    """The model can be read, but has more cases than the enumeration takes."""


class ExtensionError(InputError):
    """The user's own Python code raised an error. It stops a study, since it is no fault of one row."""


class NoOptimumError(RuntimeError):
    """A policy or a profit was read from a result that has none."""

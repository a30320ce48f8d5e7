"""The exit status."""

from stopeplan.api.errors import InputError, NotFoundError, StopeplanError

PLAN, OTHER, BAD_INPUT, NO_PLAN = 0, 1, 2, 3


def of_error(error: StopeplanError) -> int:
    """A limit or a precondition is bad input when it names the key or the file to change."""
    named = {"field", "file"} & error.metadata.keys()
    return BAD_INPUT if named or isinstance(error, InputError | NotFoundError) else OTHER

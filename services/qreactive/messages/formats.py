"""Every record and file says which format it has."""

from qreactive.messages.errors import InputError


def require_format(found: object, what: str, newest: int) -> None:
    """Each format from 1 to `newest` can be read."""
    if found not in range(1, newest + 1):
        raise InputError(
            f"{what} has format {found}, and this qreactive reads up to format {newest}; "
            "upgrade qreactive"
        )

"""The errors that users are meant to see: each says what, where and what to do."""


class CalibrantError(Exception):
    """The root of every error with a message for the user."""


class InvalidInput(CalibrantError, ValueError):
    """A campaign, file or argument is wrong."""


class NotFound(CalibrantError, LookupError):
    """Nothing has that id."""


class Conflict(CalibrantError):
    """The request is sound, but the present state does not allow it."""


class Unavailable(CalibrantError):
    """The database, the broker or a server cannot be used."""


class Outage(Unavailable):
    """The database does not answer, which may pass."""


class Denied(CalibrantError):
    """A server did not accept the token, or its role does not allow the request."""

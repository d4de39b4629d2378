"""What a client is told of a failure. What went wrong with the store or the machine is for the operator alone."""

from http import HTTPStatus

from packchain.errors import PathNotFound, Refused, UnsupportedFormat

from .exchange import HttpError, Request


def as_http_error(request: Request, error: Exception) -> HttpError:
    """The error that the client may see. The cause of any that is not the client's own goes into the log."""
    if isinstance(error, HttpError):
        if error.status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            request.note_failure(error)
        return error
    if isinstance(error, PathNotFound):
        return HttpError(HTTPStatus.NOT_FOUND, str(error))
    if isinstance(error, Refused | UnsupportedFormat):
        request.notes.append(str(error))
        return HttpError(HTTPStatus.FORBIDDEN, str(error))
    request.note_failure(error)
    return HttpError(HTTPStatus.SERVICE_UNAVAILABLE, "the gateway cannot use the store; its log says why")

"""The pages for failures. What went wrong with the store is told only to the operator, in the log."""

from http import HTTPStatus

from packchain.errors import (
    EncryptionError,
    PathIsSubmodule,
    PathNotFound,
    RefNotFound,
    RemoteDamaged,
    RemoteNotFound,
)
from packchain.gateway.exchange import HttpError, Reply
from packchain.gateway.failures import as_http_error

from ..page import Page

_TITLES = {HTTPStatus.UNAUTHORIZED: "Sign in", HTTPStatus.UNPROCESSABLE_ENTITY: "Too large to show"}


def error_page(page: Page, error: Exception) -> Reply:
    """The page for a failure, with the status and the headers that git would get for it."""
    public = as_http_error(page.context.request, _for_readers(page, error))
    title = _TITLES.get(public.status, public.status.phrase.capitalize())
    message = str(public)
    if isinstance(error, RemoteDamaged):
        title = "This remote is damaged"
        message = "something that this page needs is lost or garbled; `gitwal doctor` finds it, and can often mend it"
    elif isinstance(error, EncryptionError):
        title = "This remote is encrypted"
        message = "the gateway has no key that opens it; its log says more"

    # The reader of `gitwal browse` is the operator.
    tells_cause = page.site.is_personal and public.status >= HTTPStatus.INTERNAL_SERVER_ERROR
    if tells_cause:
        message = str(error)
    reply = page.render("error.html", public.status, code=public.status.value, title=title, message=message)
    return reply._replace(headers={**reply.headers, **public.headers})


def _for_readers(page: Page, error: Exception) -> Exception:
    """Reword what the library says of a wrong address, as its advice is for the command line."""
    if isinstance(error, RemoteNotFound):
        return page.context.caller.no_such_remote()
    if isinstance(error, RefNotFound):
        return HttpError(HTTPStatus.NOT_FOUND, "the remote has no such branch, tag or commit, or no longer has it")
    if isinstance(error, PathNotFound):
        return HttpError(HTTPStatus.NOT_FOUND, "this revision has no such file or folder")
    if isinstance(error, PathIsSubmodule):
        return HttpError(HTTPStatus.NOT_FOUND, "this path lies in a submodule, whose files are in another repository")
    return error

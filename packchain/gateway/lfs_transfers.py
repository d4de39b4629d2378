"""Git LFS's basic transfers: the download or the upload of one file."""

import hashlib
import os
import re
from collections.abc import Iterator
from http import HTTPStatus

from packchain.errors import lfs_file_missing
from packchain.git.folders import temporary_folder
from packchain.tasks import Task

from .context import Context
from .exchange import HttpError, Reply, Request, started
from .keep_alive import KEEP_ALIVE_SECONDS, repeat_until_done
from .lfs_batch import LFS_JSON, json_reply
from .limits import MAX_LFS_BATCH_BYTES, MAX_UPLOAD_BYTES

_BINARY = "application/octet-stream"
_match_range = re.compile(r"bytes=([0-9]{0,19})-([0-9]{0,19})", re.IGNORECASE).fullmatch


def download(context: Context) -> Reply:
    """Send a file, or the part of it that `Range` asks for."""
    request = context.request
    oid = context.parameters["oid"]
    snapshot = context.remote.read_refs()
    engine = context.remote.engine
    size = engine.lfs_sizes(snapshot, [oid]).get(oid)
    if size is None:
        raise lfs_file_missing(oid)

    etag = f'"{oid}"'
    asked = _asked_range(request, size, etag)
    part = asked or range(size)
    headers = {"Content-Length": str(len(part)), "Accept-Ranges": "bytes", "ETag": etag}
    status = HTTPStatus.OK
    if asked:
        status = HTTPStatus.PARTIAL_CONTENT
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    if request.method == "HEAD":
        return Reply(status, _BINARY, [], headers)

    if len(part) == size:
        _, pieces = engine.read_lfs(snapshot, oid)
    else:
        pieces = engine.read_lfs_range(snapshot, oid, part.start, part.stop)
    return Reply(status, _BINARY, started(_with_last_held_back(pieces)), headers)


def upload(context: Context) -> Reply:
    """Take a file, and store it. Only git-lfs is kept alive while a slow store takes it.

    That needs the status to go out before the outcome is known. Git-lfs then learns of a failure from `verify`,
    which other clients may never call.
    """
    oid = context.parameters["oid"]
    if context.remote.latest_refs.state.replica:  # It may have been promoted since.
        context.caller.require_writable(context.remote.read_refs().state)
    path = os.path.join(context.held.enter_context(temporary_folder()), oid)
    with open(path, "w+b") as file:
        context.request.copy_body_to(file, MAX_UPLOAD_BYTES)

    def store() -> None:
        with open(path, "rb") as spooled:
            if hashlib.file_digest(spooled, "sha256").hexdigest() != oid:
                raise HttpError(HTTPStatus.UNPROCESSABLE_ENTITY, "the content does not have that id")
        context.remote.lfs_uploader.store(oid, path)

    storing = context.in_background(lambda _held: store())
    will_verify = context.request.header("User-Agent").startswith("git-lfs/")
    if will_verify and not storing.wait(KEEP_ALIVE_SECONDS):
        return Reply(HTTPStatus.OK, LFS_JSON, _spaces_until_stored(storing))
    storing.result()
    return json_reply({})


def verify(context: Context) -> Reply:
    """Confirm that an upload is in the store. If this gateway took it just now, the store need not be asked."""
    context.request.read_body(MAX_LFS_BATCH_BYTES)  # It only repeats the id that is in the path.
    remote = context.remote
    oid = context.parameters["oid"]
    upload = remote.lfs_uploader.take_outcome(oid)
    if upload and not upload.failure:
        return json_reply({})
    snapshot = remote.read_refs()
    if remote.engine.lfs_sizes(snapshot, [oid]):
        return json_reply({})
    if upload and upload.failure:
        raise upload.failure
    raise lfs_file_missing(oid)


def no_locks(context: Context) -> Reply:
    """Answer the locking API. A 404 is how git-lfs expects to hear that there is none."""
    context.request.read_body(MAX_LFS_BATCH_BYTES)
    raise HttpError(HTTPStatus.NOT_FOUND, "there are no locks here: gitwal does not support LFS file locking")


def _asked_range(request: Request, size: int, etag: str) -> range | None:
    """The bytes that `Range` asks for. As HTTP allows, several ranges or a malformed one count as none."""
    match = _match_range(request.header("Range").strip())
    if not match or request.header("If-Range") not in ("", etag):
        return None
    first, last = match.groups()
    if first and last:
        if int(last) < int(first):
            return None
        part = range(int(first), min(int(last) + 1, size))
    elif first:
        part = range(int(first), size)
    elif last:
        part = range(max(size - int(last), 0), size)
    else:
        return None
    if not part:
        headers = {"Content-Range": f"bytes */{size}"}
        raise HttpError(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE, "the range lies outside the file", headers)
    return part


def _with_last_held_back(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Delay each piece until the next is read. The checksum is known only at the end, and must be able to stop it."""
    last = b""
    for piece in filter(None, pieces):
        if last:
            yield last
        last = piece
    yield last


def _spaces_until_stored(storing: Task[None]) -> Iterator[bytes]:
    """A JSON body that begins with white space. If the file is not stored in the end, it breaks off."""
    yield b" "
    yield from repeat_until_done(storing, b" ")
    storing.result()
    yield b"{}"

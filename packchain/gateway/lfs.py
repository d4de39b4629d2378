"""Git LFS's batch API, with basic transfers."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from http import HTTPStatus
from itertools import chain
from urllib.parse import quote

from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.git.folders import temporary_folder
from packchain.text import to_bytes

from .exchange import MAX_UPLOAD_BYTES, Denial, Reply, Request
from .place import Served

LFS_JSON = "application/vnd.git-lfs+json"
MAX_BATCH_BYTES = 1 << 20


def batch(request: Request, served: Served, require_write: Callable[[], None]) -> Reply:
    request.require_type(LFS_JSON)
    try:
        document = Fields(json.loads(request.read(MAX_BATCH_BYTES)))
        operation = document.get("operation", fields.text)
        asked = {
            item.get("oid", fields.content_id): item.get("size", fields.number)
            for item in document.each("objects", Fields)
        }
        if operation not in ("upload", "download"):
            raise Malformed("names no operation")
    except (Malformed, ValueError, RecursionError):
        raise Denial(HTTPStatus.UNPROCESSABLE_ENTITY, "that is no batch request for SHA-256 objects") from None
    if operation == "upload":
        require_write()
    stored = served.engine.lfs_sizes(served.engine.read_refs(), asked)

    def answer(oid: str, size: int) -> dict[str, object]:
        if operation == "download" and oid not in stored:
            return {"error": {"code": 404, "message": "the file is not on this remote"}}
        if operation == "upload" and oid in stored:
            return {}
        if operation == "upload" and size > MAX_UPLOAD_BYTES:
            return {"error": {"code": 422, "message": f"the file is beyond the limit of {MAX_UPLOAD_BYTES >> 30} GiB"}}
        headers = {"Authorization": value} if (value := request.header("Authorization")) else {}
        return {"authenticated": True, "actions": {operation: {"href": _address_of(request, oid), "header": headers}}}

    objects = [{"oid": oid, "size": stored.get(oid, size), **answer(oid, size)} for oid, size in asked.items()]
    return Reply(HTTPStatus.OK, LFS_JSON, [json.dumps({"transfer": "basic", "objects": objects}).encode()])


def download(served: Served, oid: str) -> Reply:
    size, pieces = served.engine.read_lfs(served.engine.read_refs(), oid)
    checked = _with_last_held_back(pieces)
    return Reply(
        HTTPStatus.OK, "application/octet-stream", chain([next(checked)], checked), {"Content-Length": str(size)}
    )


def upload(request: Request, served: Served, oid: str) -> Reply:
    with temporary_folder() as folder:
        with open(path := os.path.join(folder, oid), "w+b") as file:
            request.pour(file, MAX_UPLOAD_BYTES)
            file.seek(0)
            if hashlib.file_digest(file, "sha256").hexdigest() != oid:
                raise Denial(HTTPStatus.UNPROCESSABLE_ENTITY, "the content does not have that id")
        with served.writer(request.user or "") as engine:
            engine.store_lfs(engine.read_refs(), {oid: path}).raise_first_failure()
    return Reply(HTTPStatus.OK, LFS_JSON, [b"{}"])


def _with_last_held_back(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The checksum is known only at the end, and a damaged file must not arrive whole."""
    last = b""
    for piece in filter(None, pieces):
        if last:
            yield last
        last = piece
    yield last


def _address_of(request: Request, oid: str) -> str:
    scheme = (
        "https" if request.header("X-Forwarded-Proto").startswith("https") else request.environment["wsgi.url_scheme"]
    )
    path = request.environment.get("SCRIPT_NAME", "").encode("latin-1") + to_bytes(request.path.removesuffix("batch"))
    return f"{scheme}://{request.header('Host')}{quote(path)}{oid}"

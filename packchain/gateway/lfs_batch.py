"""Git LFS's batch API, which tells a client where to download or upload each file.

Git-lfs adds `.git` to a remote's URL unless it ends so already. So where `app` stands beside `app.git`, a batch does
not say which of the two it means. Downloads look in both, and uploads are refused.
"""

import json
from collections.abc import Collection
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote

from packchain.chains.state.session import Snapshot
from packchain.errors import RemoteDamaged
from packchain.stores.interface import is_content_id
from packchain.text import to_bytes

from .context import Context
from .exchange import HttpError, Reply, Request
from .hosted_remote import HostedRemote
from .lfs_uploader import USUAL_GROUP_SIZE
from .limits import MAX_LFS_BATCH_BYTES, MAX_UPLOAD_BYTES

LFS_JSON = "application/vnd.git-lfs+json"

Answer = dict[str, Any]
"""What the reply says of one object."""


class _Object(NamedTuple):
    """One object of a batch, as the client gave it."""

    oid: Any
    size: Any
    problem: Answer | None
    """The error for an object that is not well formed."""


def json_reply(document: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(status, LFS_JSON, [json.dumps(document).encode()])


def batch(context: Context) -> Reply:
    """Answer a batch request. What is wrong with one object is that object's error, and spares the others."""
    operation, objects = _read_batch(context.request)
    sizes = {item.oid: item.size for item in objects if not item.problem}
    answers = _answer_uploads(context, sizes) if operation == "upload" else _answer_downloads(context, sizes)
    if operation == "upload" and len(objects) > USUAL_GROUP_SIZE:
        # Git-lfs uploads in the order of the reply. Files with close ids share nodes of the index, which saves writes.
        objects.sort(key=lambda item: str(item.oid))
    listed = [{"oid": item.oid, "size": item.size, **(item.problem or answers[item.oid])} for item in objects]
    return json_reply({"transfer": "basic", "objects": listed})


def _read_batch(request: Request) -> tuple[str, list[_Object]]:
    """The operation and the objects."""
    request.require_type(LFS_JSON)
    try:
        document = json.loads(request.read_body(MAX_LFS_BATCH_BYTES))
    except (ValueError, RecursionError):
        document = None
    if (
        not isinstance(document, dict)
        or document.get("operation") not in ("upload", "download")
        or not isinstance(document.get("objects"), list)
    ):
        raise HttpError(HTTPStatus.UNPROCESSABLE_ENTITY, "that is no batch request")
    transfers = document.get("transfers")
    if isinstance(transfers, list) and transfers and "basic" not in transfers:
        raise HttpError(HTTPStatus.UNPROCESSABLE_ENTITY, "only basic transfers are served")
    algorithm = document.get("hash_algo") or "sha256"
    return document["operation"], [_parse_object(item, algorithm) for item in document["objects"]]


def _parse_object(item: object, algorithm: object) -> _Object:
    fields = item if isinstance(item, dict) else {}
    oid = fields.get("oid")
    size = fields.get("size")
    problem = None
    if algorithm != "sha256":
        problem = _error(HTTPStatus.CONFLICT, "only SHA-256 objects are served")
    elif not isinstance(oid, str) or not is_content_id(oid):
        problem = _error(HTTPStatus.UNPROCESSABLE_ENTITY, "the oid is no SHA-256")
    elif type(size) is not int or size < 0:
        problem = _error(HTTPStatus.UNPROCESSABLE_ENTITY, "the size is no number of bytes")
    return _Object(oid, size, problem)


def _answer_downloads(context: Context, sizes: dict[str, int]) -> dict[str, Answer]:
    answers = _find_downloads(context, context.remote, context.asked, sizes)
    if len(answers) < len(sizes) and context.asked.endswith(".git"):
        context.challenge_for_private_twin()
        for candidate, twin in context.twins():
            if twin is not context.remote:
                answers |= _find_downloads(context, twin, candidate.spelling, sizes.keys() - answers.keys())
    missing = _error(HTTPStatus.NOT_FOUND, "the file is not on this remote")
    return {oid: answers.get(oid, missing) for oid in sizes}


def _find_downloads(context: Context, remote: HostedRemote, name: str, oids: Collection[str]) -> dict[str, Answer]:
    """The answers for those of the files that this remote knows of. `name` is what its links call it."""
    stored, answers = _look_up(context, remote, remote.read_refs(), oids)
    for oid, size in stored.items():
        answers[oid] = {"size": size, "authenticated": True, "actions": {"download": _action(context, name, oid)}}
    return answers


def _answer_uploads(context: Context, sizes: dict[str, int]) -> dict[str, Answer]:
    remote, name = _upload_target(context)
    snapshot = remote.read_refs()
    context.caller.require_writable(snapshot.state)
    stored, answers = _look_up(context, remote, snapshot, sizes)
    coming = []
    for oid, size in sizes.items():
        if oid in answers:
            continue
        if oid in stored:
            answers[oid] = {"size": stored[oid]}
        elif size > MAX_UPLOAD_BYTES:
            limit = f"the file is beyond the limit of {MAX_UPLOAD_BYTES >> 30} GiB"
            answers[oid] = _error(HTTPStatus.UNPROCESSABLE_ENTITY, limit)
        else:
            actions = {"upload": _action(context, name, oid), "verify": _action(context, name, f"{oid}/verify")}
            answers[oid] = {"authenticated": True, "actions": actions}
            coming.append(oid)
    remote.lfs_uploader.announce(coming)
    return answers


def _upload_target(context: Context) -> tuple[HostedRemote, str]:
    """The remote that the uploads are for, and the name that leads to it. A guess could leak files to a twin."""
    twins = list(context.twins())
    if not context.asked.endswith(".git"):
        twins = twins[:1]
    if len(twins) > 1:
        twins = [(candidate, remote) for candidate, remote in twins if remote.engine.find_refs()]
    if not twins:
        raise context.caller.no_such_remote()
    writable = [(candidate, remote) for candidate, remote in twins if context.caller.may_write(remote.name)]
    if len(writable) > 1:
        raise HttpError(HTTPStatus.CONFLICT, _advice_for_twins(context))
    candidate, remote = (writable or twins)[0]
    context.caller.require_write(remote.name)
    return remote, candidate.spelling if len(twins) > 1 else context.asked


def _advice_for_twins(context: Context) -> str:
    dotted = context.asked
    plain = dotted.removesuffix(".git")
    return (
        f"both {plain} and {dotted} exist, and git-lfs does not tell them apart; set lfs.url to "
        f"{_lfs_url(context, plain)} for the first, or to {_lfs_url(context, f'{dotted}.git')} for the second"
    )


def _look_up(
    context: Context, remote: HostedRemote, snapshot: Snapshot, oids: Collection[str]
) -> tuple[dict[str, int], dict[str, Answer]]:
    """The sizes of the files that are stored, and an error for each file whose part of the index is damaged."""
    try:
        return remote.engine.lfs_sizes(snapshot, oids), {}
    except RemoteDamaged as damage:
        context.request.note_failure(damage)
    stored = {}
    errors = {}
    for oid in oids:
        try:
            stored.update(remote.engine.lfs_sizes(snapshot, [oid]))
        except RemoteDamaged:
            errors[oid] = _error(HTTPStatus.INTERNAL_SERVER_ERROR, "the remote is damaged; the gateway's log says how")
    return stored, errors


def _action(context: Context, name: str, path: str) -> dict[str, object]:
    authorization = context.request.header("Authorization")
    headers = {"Authorization": authorization} if authorization else {}
    return {"href": f"{_lfs_url(context, name)}/objects/{path}", "header": headers}


def _lfs_url(context: Context, name: str) -> str:
    return "/".join(filter(None, (context.base_url, quote(to_bytes(name)), "info/lfs")))


def _error(status: HTTPStatus, message: str) -> Answer:
    return {"error": {"code": status.value, "message": message}}

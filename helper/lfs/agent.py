"""Git-lfs's protocol for a transfer agent, which is one JSON object a line, and the transfers that it asks for."""

import json
import os
from collections.abc import Callable, Iterable
from functools import partial
from typing import IO, Self

from packchain.chains.state.session import Session
from packchain.errors import GitwalError, InvalidInput, PathNotFound, explain_os_error
from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.operations.engines.last_seen import LastSeen
from packchain.operations.engines.open import engine_of
from packchain.operations.lfs_transfers.downloads import Downloads
from packchain.operations.lfs_transfers.uploads import OpenRemote, Uploads
from packchain.operations.remote.addresses import locate_as_git
from packchain.operations.remote.connect import connect, resolve
from packchain.settings import Settings

from .routes import remove_routes_of_killed_pushes
from .setup import remove_lfs_urls
from .through_proxy import gitwal_urls

_DEFAULT_CONCURRENT_TRANSFERS = 8


def serve(lines: Iterable[bytes], replies: IO[bytes], agent: "Agent") -> None:
    """Answer git-lfs's requests until it ends. A transfer that fails is reported to it, and the others go on."""
    try:
        for line in filter(None, lines):
            request = read_request(line)
            event = request.get("event", fields.text)
            if event == "terminate":
                return
            if event == "init":
                agent.start(request)
                _reply(replies)
            else:
                _serve_transfer(event, request, replies, agent)
    except Malformed as problem:
        raise InvalidInput(f"a message from git-lfs {problem}; only git-lfs should start this program") from None


def read_request(line: bytes) -> Fields:
    try:
        return Fields(json.loads(line))
    except (ValueError, RecursionError):
        raise Malformed("is not valid JSON") from None


def _serve_transfer(event: str, request: Fields, replies: IO[bytes], agent: "Agent") -> None:
    oid = request.get("oid", fields.content_id)
    try:
        outcome = agent.transfer(event, oid, request)
    except (GitwalError, OSError) as error:
        code = 404 if isinstance(error, PathNotFound) else 1
        _reply(replies, event="complete", oid=oid, error={"code": code, "message": str(_explained(error))})
        return
    size = request.get("size", fields.number)
    _reply(replies, event="progress", oid=oid, bytesSoFar=size, bytesSinceLast=size)
    _reply(replies, event="complete", oid=oid, **outcome)


def _reply(replies: IO[bytes], **message: object) -> None:
    replies.write(json.dumps(message).encode() + b"\n")
    replies.flush()


def _explained(error: GitwalError | OSError) -> GitwalError:
    return explain_os_error(error) if isinstance(error, OSError) else error


class Agent:
    """The uploads or the downloads of one git-lfs command. Once it has started, any number of threads may transfer."""

    def __init__(self) -> None:
        self._repository = Repository(os.environ)
        self._sessions: list[Session] = []
        self._upload: Callable[[str, str], None] | None = None
        self._download: Callable[[str], str] | None = None
        self._failure: GitwalError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for session in self._sessions:
            session.store.close()

    def start(self, init: Fields) -> None:
        """Open the remote that the `init` message names. A failure is kept, and each transfer reports it."""
        name = init.get("remote", fields.text)
        uploading = init.get("operation", fields.text) == "upload"
        at_once = init.optional("concurrenttransfers", fields.number) or _DEFAULT_CONCURRENT_TRANSFERS
        try:
            urls = gitwal_urls(self._repository, name, push=uploading)
            if not urls:
                self._start_without_remote(name, uploading)
            elif uploading:
                remotes = [self._open(name, url, uploading=True) for url in urls]
                self._upload = Uploads(remotes, at_once).upload
            else:
                engine, snapshot = self._open(name, urls[0], uploading=False)
                self._download = Downloads(self._repository, engine, snapshot).download
        except (GitwalError, OSError) as error:
            self._failure = _explained(error)

    def transfer(self, event: str, oid: str, request: Fields) -> dict[str, str]:
        """Upload or download one file, and return what the `complete` message must add."""
        if self._failure:
            raise self._failure
        if event == "upload" and self._upload:
            self._upload(oid, request.get("path", fields.text))
            return {}
        if event == "download" and self._download:
            return {"path": self._download(oid)}
        raise Malformed("has an event that its `init` did not announce")

    def _open(self, name: str, url: str, *, uploading: bool) -> OpenRemote:
        repository = self._repository
        settings = Settings(os.environ, lambda: repository.config, lambda: repository.work_tree)
        location = resolve(locate_as_git(repository, url), settings)
        last_seen = LastSeen(repository.layout.folder, url, location, repository.share)
        session = connect(location, settings)
        session.store.keys.is_known_to_clone = last_seen.knows_remote
        self._sessions.append(session)
        engine = engine_of(session)
        snapshot = engine.read_refs_for_push() if uploading else engine.read_refs()
        last_seen.check(session, snapshot, by_url=f"remote.{name}.url" not in repository.config)
        if uploading:
            last_seen.check_store_once(engine, snapshot)
        return OpenRemote(engine, snapshot)

    def _start_without_remote(self, name: str, uploading: bool) -> None:
        """A setting has led git-lfs here for a remote that is not gitwal's. If it is a left-over of ours, remove it."""
        problem = "git-lfs named a remote that has no gitwal URL, or no longer"
        if remove_lfs_urls(self._repository, name):
            raise InvalidInput(f"{problem}; run the command again")
        # Git-lfs takes the settings of origin for a name that it does not know.
        stale = [name] if gitwal_urls(self._repository, "origin", push=True) else [name, "origin"]
        if not (uploading and remove_routes_of_killed_pushes(self._repository, stale)):
            raise InvalidInput(f"{problem}; let other pushes end and try again, or check `git lfs env`")
        if f"remote.{name}.url" not in self._repository.config:
            raise InvalidInput(f"{problem}; run the command again")
        self._upload = partial(_upload_with_git_lfs, name)


def _upload_with_git_lfs(remote: str, oid: str, _path: str) -> None:
    """Hand a file back to a new git-lfs, which no longer sees the route that misled the first."""
    Git(os.environ).run("lfs", "push", "--object-id", "--", remote, oid)

"""Git-lfs's protocol for a transfer agent: one JSON object a line."""

import json
import os
from collections.abc import Callable, Iterable
from typing import IO, Self

from packchain.chains.state.session import Session, Snapshot
from packchain.errors import GitwalError, InvalidInput, PathNotFound, explain_os_error
from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.last_seen import LastSeen
from packchain.operations.engines.open import engine_of
from packchain.operations.lfs_transfers.transfers import Downloads, Uploads
from packchain.operations.remote.addresses import lfs_stores, locate_as_git
from packchain.operations.remote.connect import connect, resolve
from packchain.settings import Settings

from .setup import unroute


def serve(lines: Iterable[bytes], replies: IO[bytes], agent: "Agent") -> None:
    def reply(**message: object) -> None:
        replies.write(json.dumps(message).encode() + b"\n")
        replies.flush()

    try:
        for request in map(read_request, filter(None, lines)):
            match request.get("event", fields.text):
                case "terminate":
                    return
                case "init":
                    agent.start(request)
                    reply()
                case event:
                    oid = request.get("oid", fields.content_id)
                    try:
                        outcome = agent.transfer(event, oid, request)
                        size = request.get("size", fields.number)
                        reply(event="progress", oid=oid, bytesSoFar=size, bytesSinceLast=size)
                        reply(event="complete", oid=oid, **outcome)
                    except (GitwalError, OSError) as error:
                        problem = explain_os_error(error) if isinstance(error, OSError) else error
                        code = 404 if isinstance(error, PathNotFound) else 1
                        reply(event="complete", oid=oid, error={"code": code, "message": str(problem)})
    except Malformed as problem:
        raise InvalidInput(f"a message from git-lfs {problem}; only git-lfs should start this program") from None


def read_request(line: bytes) -> Fields:
    try:
        return Fields(json.loads(line))
    except (ValueError, RecursionError):
        raise Malformed("is not valid JSON") from None


class Agent:
    """Once it has started, any number of threads may transfer."""

    def __init__(self) -> None:
        self._repository = Repository(os.environ)
        self._sessions: list[Session] = []
        self._uploaders: list[Callable[[str, str], None]] = []
        self._download: Callable[[str], str] | None = None
        self._failure: GitwalError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for session in self._sessions:
            session.store.close()

    def start(self, init: Fields) -> None:
        name, uploading = init.get("remote", fields.text), init.get("operation", fields.text) == "upload"
        try:
            if not (urls := lfs_stores(self._repository, name, push=uploading)):
                advice = "run the command again" if unroute(self._repository, name) else "check `git lfs env`"
                raise InvalidInput(f"git-lfs named a remote that has no gitwal URL, or no longer; {advice}")
            is_named = f"remote.{name}.url" in self._repository.config
            remotes = [self._open(url, uploading, by_url=not is_named) for url in urls]
            if uploading:
                self._uploaders.append(Uploads(self._repository, name, remotes).upload)
            else:
                self._download = Downloads(self._repository, remotes[0]).download
        except (GitwalError, OSError) as error:
            self._failure = explain_os_error(error) if isinstance(error, OSError) else error

    def transfer(self, event: str, oid: str, request: Fields) -> dict[str, str]:
        if self._failure:
            raise self._failure
        if event == "upload" and self._uploaders:
            for upload in self._uploaders:
                upload(oid, request.get("path", fields.text))
            return {}
        if event == "download" and self._download:
            return {"path": self._download(oid)}
        raise Malformed("has an event that its `init` did not announce")

    def _open(self, url: str, uploading: bool, by_url: bool) -> tuple[Engine, Snapshot]:
        repository = self._repository
        settings = Settings(os.environ, lambda: repository.config, lambda: repository.work_tree)
        location = resolve(locate_as_git(repository, url), settings)
        last_seen = LastSeen(repository.layout.folder, url, location, repository.share)
        session = connect(location, settings)
        self._sessions.append(session)
        engine = engine_of(session)
        snapshot = engine.read_refs_for_push() if uploading else engine.read_refs()
        last_seen.check(session, snapshot, by_url=by_url)
        if uploading:
            last_seen.check_store_once(engine, snapshot)
        return engine, snapshot

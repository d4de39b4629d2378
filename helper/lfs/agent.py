"""Git-lfs's protocol for a transfer agent: one JSON object a line."""

import json
import os
from collections.abc import Callable, Iterable
from typing import IO, Self

from packchain.chains.state.session import Session, Snapshot
from packchain.errors import BundleEngine, GitwalError, InvalidInput, PathNotFound, explain_os_error
from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.git.repository import Repository
from packchain.operations.lfs.transfers import Downloads, Uploads, download_path
from packchain.operations.remote.addresses import lfs_stores, locate_as_git
from packchain.operations.remote.connect import configured, connect
from packchain.operations.remote.last_seen import LastSeen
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
            remotes = [remote for url in urls if (remote := self._open(url, uploading, by_url=not is_named))]
            if remotes and uploading:
                self._uploaders.append(Uploads(self._repository, name, remotes).upload)
            elif remotes:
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

    def _open(self, url: str, uploading: bool, by_url: bool) -> tuple[Session, Snapshot] | None:
        """None for a remote of bundles, whose transfers are set up here."""
        repository = self._repository
        settings = Settings(os.environ, lambda: repository.config, lambda: repository.work_tree)
        location = configured(locate_as_git(repository, url), settings)
        memory = LastSeen(repository.layout.folder, url, location, repository.share)
        self._sessions.append(session := connect(location, settings))
        try:
            snapshot = session.state_to_change() if uploading else session.read_state()
        except BundleEngine:
            self._open_bundles(session, memory, uploading, by_url)
            return None
        memory.check(session, snapshot, by_url=by_url)
        if uploading:
            memory.check_fit_once(session, snapshot)
        return session, snapshot

    def _open_bundles(self, session: Session, memory: LastSeen, uploading: bool, by_url: bool) -> None:
        from packchain.operations.bundles.layout import Bundles
        from packchain.operations.bundles.lfs import BundleLfs

        exists = (bundles := Bundles(session)).look().exists
        memory.check_bundles(session, exists, by_url=by_url)
        lfs = BundleLfs(bundles, exists)

        def download(oid: str) -> str:
            lfs.save(oid, path := download_path(self._repository, oid))
            self._repository.share(path)
            return path

        if uploading:
            self._uploaders.append(lfs.upload)
        else:
            self._download = download

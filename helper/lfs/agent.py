"""`git-lfs-gitwal`: a standalone transfer agent. Git-lfs and it exchange one JSON object a line."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from gitwal_helper.lifecycle import run_and_exit
from packchain.chains.read.lfs_file import download
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import GitwalError, InvalidInput, PathNotFound, explain_os_error
from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.git.repository import Repository
from packchain.operations.lfs.upload import upload
from packchain.operations.remote.addresses import gitwal_urls
from packchain.operations.remote.connect import connect
from packchain.operations.remote.last_seen import CloneMemory
from packchain.settings import Settings
from packchain.stores.location import parse_url

MAX_LINE_BYTES = 1 << 17


def main() -> None:
    run_and_exit(lambda: serve(sys.stdin.buffer, sys.stdout))


def serve(requests: IO[bytes], replies: IO[str]) -> None:
    def reply(**message: object) -> None:
        replies.write(json.dumps(message) + "\n")
        replies.flush()

    agent = None
    try:
        for request in _read_requests(requests):
            event = request.get("event", fields.text)
            subject = {} if event == "init" else {"event": "complete", "oid": request.get("oid", fields.content_id)}
            try:
                if event == "init":
                    agent = _Agent(request.get("remote", fields.text), request.get("operation", fields.text))
                    reply()
                elif agent:
                    outcome = agent.transfer(event, request)
                    size = request.get("size", fields.number)
                    reply(event="progress", oid=subject["oid"], bytesSoFar=size, bytesSinceLast=size)
                    reply(**subject, **outcome)
                else:
                    raise Malformed("comes before `init`")
            except (GitwalError, OSError) as error:
                problem = explain_os_error(error) if isinstance(error, OSError) else error
                reply(
                    **subject,
                    error={"code": 404 if isinstance(error, PathNotFound) else 1, "message": str(problem)},
                )
    except Malformed as problem:
        raise InvalidInput(f"a message from git-lfs {problem}; only git-lfs should start this program") from None
    finally:
        if agent:
            agent.close()


def _read_requests(requests: IO[bytes]) -> Iterator[Fields]:
    while line := requests.readline(MAX_LINE_BYTES):
        try:
            request = Fields(json.loads(line))
        except (ValueError, RecursionError):
            raise Malformed("is not valid JSON") from None
        if request.values.get("event") == "terminate":
            return
        yield request


class _Agent:
    def __init__(self, remote: str, operation: str) -> None:
        self._repository = Repository(os.environ)
        self._uploading = operation == "upload"
        # Git-lfs names only the remote, and would serve just one of its push URLs.
        urls = gitwal_urls(self._repository, remote, push=self._uploading)
        if not urls:
            raise InvalidInput("git-lfs named a remote that has no gitwal URL; check `git lfs env`")
        self._remotes = [self._open(url, by_url=url == remote) for url in urls]

    def transfer(self, event: str, request: Fields) -> dict[str, str]:
        oid = request.get("oid", fields.content_id)
        if event == "upload":
            for session, _ in self._remotes:
                upload(session, oid, request.get("path", fields.text))
            return {}
        if event == "download":
            session, listed = self._remotes[0]
            return {"path": session.reading(lambda snapshot: self._download(session, snapshot, oid), listed)}
        raise Malformed("has an unknown event")

    def close(self) -> None:
        for session, _ in self._remotes:
            session.store.close()

    def _open(self, url: str, by_url: bool) -> tuple[Session, Snapshot]:
        location = parse_url(url)
        memory = CloneMemory(self._repository.layout.folder, url, location, self._repository.share)
        session = connect(location, Settings(os.environ, lambda: self._repository.config))
        snapshot = session.state_to_change() if self._uploading else session.read_state()
        memory.check(session, snapshot, by_url=by_url)
        if self._uploading:
            memory.check_fit_once(session, snapshot)
        return session, snapshot

    def _download(self, session: Session, snapshot: Snapshot, oid: str) -> str:
        # Git-lfs renames the file into place, so it must be on the repository's file system.
        folder = os.path.join(self._repository.lfs_folder, "tmp")
        os.makedirs(folder, exist_ok=True)
        path = os.path.join(folder, f"{oid}-{os.urandom(4).hex()}")
        try:
            with open(path, "xb") as file:
                file.writelines(download(session.records, snapshot.state, oid)[1])
        except BaseException:
            with suppress(OSError):
                os.unlink(path)
            raise
        self._repository.share(path)
        return path

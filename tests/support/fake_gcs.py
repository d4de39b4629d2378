"""The part of Google Cloud Storage's XML API that gitwal uses. GCS has no emulator that honours conditions.

Modelled: generations and `x-goog-if-generation-match`, paged listing, multipart uploads, 404 on deleting a
missing object, the right to delete that an overwrite needs, and (on request) one write a second to a name.
"""

import hashlib
import itertools
import threading
import time
from datetime import UTC, datetime
from email.utils import format_datetime
from typing import NamedTuple
from xml.sax.saxutils import escape

from tests.support.servers import BUCKET, BucketServer
from tests.support.static_server import LoopbackServer, Reply, content_reply

PAGE_SIZE = 1000


class Blob(NamedTuple):
    """One stored object."""

    data: bytes
    generation: int
    written: datetime
    cache_control: str | None

    @property
    def headers(self):
        return {
            "ETag": f'"{hashlib.md5(self.data).hexdigest()}"',
            "Last-Modified": format_datetime(self.written, usegmt=True),
            "Cache-Control": self.cache_control,
            "x-goog-generation": self.generation,
        }


def error(status, code):
    return Reply(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())


class FakeGCS(LoopbackServer, BucketServer):
    """One GCS bucket in memory, which honours generation conditions and checks permissions."""

    scheme = "gs"

    def __init__(self, seconds_between_writes=0):
        super().__init__()
        self.blobs = {}
        self.seconds_between_writes = seconds_between_writes
        # For each bearer token, whether it may use a permission (get, list, create, delete) on a name.
        self.tokens = {
            "admin-token": lambda permission, name: True,
            "reader-token": lambda permission, name: permission in ("get", "list"),
        }
        self._uploads = {}
        self._generations = itertools.count(time.time_ns() // 1000)
        self._lock = threading.Lock()

    def environment(self, port=None, read_only=False):
        return {
            "GOOGLE_BASE_URL": f"http://127.0.0.1:{port or self.port}",
            "CLOUDSDK_AUTH_ACCESS_TOKEN": "reader-token" if read_only else "admin-token",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def answer(self, request):
        """Check the token, the bucket and the permissions, then carry out the request."""
        may = self.tokens.get(request.headers.get("authorization", "").removeprefix("Bearer "))
        bucket, _, name = request.path.lstrip("/").partition("/")
        if not may:
            return error(401, "AuthenticationRequired")
        if bucket != BUCKET:
            return error(404, "NoSuchBucket")
        with self._lock:
            if not all(may(permission, name) for permission in self._permissions(request, name)):
                return error(403, "AccessDenied")
            if not name:
                return self._list(request.query)
            if "uploads" in request.query or "uploadId" in request.query:
                return self._upload_in_parts(request, name)
            if request.method == "PUT":
                return self._put(request, name)
            if name not in self.blobs:
                return error(404, "NoSuchKey")
            if request.method == "DELETE":
                del self.blobs[name]
                return Reply(204)
            return content_reply(request, self.blobs[name].data, self.blobs[name].headers)

    def _permissions(self, request, name):
        if request.method in ("PUT", "POST"):
            return ["create", "delete"] if name in self.blobs else ["create"]
        return ["delete" if request.method == "DELETE" else "get" if name else "list"]

    def _put(self, request, name):
        current, now = self.blobs.get(name), datetime.now(UTC)
        if current and (now - current.written).total_seconds() < self.seconds_between_writes:
            return error(429, "SlowDown")
        expected = request.headers.get("x-goog-if-generation-match")
        if expected is not None and int(expected) != (current.generation if current else 0):
            return error(412, "PreconditionFailed")
        blob = Blob(request.body, next(self._generations), now, request.headers.get("cache-control"))
        self.blobs[name] = blob
        return Reply(200, b"", blob.headers)

    def _upload_in_parts(self, request, name):
        if "uploads" in request.query:
            upload = str(next(self._generations))
            self._uploads[upload] = {}
            return _xml("InitiateMultipartUploadResult", f"<UploadId>{upload}</UploadId>")
        if request.method == "PUT":
            self._uploads[request.query["uploadId"]][int(request.query["partNumber"])] = request.body
            return Reply(200, b"", {"ETag": '"part"'})
        parts = self._uploads.pop(request.query["uploadId"])
        if request.method == "DELETE":
            return Reply(204)
        headers = self._put(request._replace(body=b"".join(parts[n] for n in sorted(parts))), name).headers
        return _xml("CompleteMultipartUploadResult", f"<ETag>{headers['ETag']}</ETag>", headers)

    def _list(self, query):
        after = bytes.fromhex(query.get("continuation-token", "")).decode()
        names = sorted(name for name in self.blobs if name.startswith(query.get("prefix", "")) and name > after)
        start = len(query.get("prefix", ""))
        deep = {name for name in names if query.get("delimiter") and "/" in name[start:]}
        folders = sorted({name[: name.index("/", start) + 1] for name in deep}) if not after else []
        names = [name for name in names if name not in deep]
        entries = [
            f"<Contents><Key>{escape(name)}</Key><Size>{len(self.blobs[name].data)}</Size>"
            f"<LastModified>{self.blobs[name].written.isoformat()}</LastModified></Contents>"
            for name in names[:PAGE_SIZE]
        ]
        entries += [f"<CommonPrefixes><Prefix>{escape(name)}</Prefix></CommonPrefixes>" for name in folders]
        if len(names) > PAGE_SIZE:
            token = names[PAGE_SIZE - 1].encode().hex()
            entries.append(f"<NextContinuationToken>{token}</NextContinuationToken>")
        return _xml("ListBucketResult", "".join(entries))


def _xml(tag, content, headers=None):
    return Reply(200, f"<{tag}>{content}</{tag}>".encode(), headers)

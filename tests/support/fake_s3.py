"""What only AWS's own S3 does: regions, Express sessions, and buckets that make demands.

It is an endpoint and also an HTTPS proxy that answers for AWS's host names itself, and passes nothing on.
Signatures are not checked.
"""

import hashlib
import re
import threading

from tests.support.static_server import LoopbackServer, Reply

WRITTEN = "2020-01-01T00:00:00Z"


def error(status, code, message="Refused", more="", headers=None):
    return Reply(status, f"<Error><Code>{code}</Code><Message>{message}</Message>{more}</Error>".encode(), headers)


def signing_region(request):
    match = re.search(r"Credential=[^/]+/\d+/([^/]+)/", request.headers.get("authorization", ""))
    return match and match[1]


class FakeS3(LoopbackServer):
    """One bucket, of any name. `demand(request)` may refuse a request by returning a `Reply`."""

    def __init__(self, region="us-east-1", tunnel_tls=None):
        super().__init__()
        self.region = region
        self.objects = {}
        self.demand = lambda request: None
        self._tunnel_tls = tunnel_tls
        self._parts = {}
        self._lock = threading.Lock()

    @property
    def asked(self):
        return [request for request in self.requests if request.method != "CONNECT"]

    def serve(self, handler):
        if handler.command != "CONNECT":
            super().serve(handler)
            return
        handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        with self._tunnel_tls.wrap_socket(handler.connection.dup(), server_side=True) as inner:
            type(handler)(inner, handler.client_address, handler.server)
        handler.close_connection = True

    def answer(self, request):
        host, key = request.headers["host"], request.path[1:]
        if host.startswith(("127.", "s3.")):
            key = key.partition("/")[2]
        with self._lock:
            return self._turn_away(request, host) or self.demand(request) or self._act(request, key)

    def _turn_away(self, request, host):
        where = {"x-amz-bucket-region": self.region}
        if not host.startswith("127.") and f".{self.region}." not in host:
            return error(301, "PermanentRedirect", headers=where)
        if not signing_region(request):
            return error(403, "AccessDenied", headers=where)
        if signing_region(request) != self.region:
            return error(400, "AuthorizationHeaderMalformed", more=f"<Region>{self.region}</Region>", headers=where)
        if "s3express" in host and "session" not in request.query and "x-amz-s3session-token" not in request.headers:
            return error(403, "AccessDenied")
        return None

    def _act(self, request, key):
        query = request.query
        if "session" in query:
            keys = "<AccessKeyId>session</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
            keys += "<SessionToken>t</SessionToken><Expiration>2099-01-01T00:00:00Z</Expiration>"
            return _xml("CreateSessionResult", f"<Credentials>{keys}</Credentials>")
        if "list-type" in query:
            entry = f"<Contents><Key>{{}}</Key><Size>{{}}</Size><LastModified>{WRITTEN}</LastModified></Contents>"
            found = (entry.format(k, len(data)) for k, data in self.objects.items() if k.startswith(query["prefix"]))
            return _xml("ListBucketResult", "".join(found))
        if "delete" in query:
            keys = re.findall("<Key>(.*?)</Key>", request.body.decode())
            self.objects = {k: data for k, data in self.objects.items() if k not in keys}
            return _xml("DeleteResult", "".join(f"<Deleted><Key>{k}</Key></Deleted>" for k in keys))
        if "uploads" in query or "uploadId" in query:
            return self._upload_in_parts(request, key)
        if request.method == "PUT":
            return self._put(request, key)
        if key not in self.objects:
            return error(404, "NoSuchKey")
        return Reply(200, self.objects[key], _headers(self.objects[key]))

    def _put(self, request, key):
        current = _headers(self.objects[key])["ETag"] if key in self.objects else None
        if request.headers.get("if-match", current) != current or (current and "if-none-match" in request.headers):
            return error(412, "PreconditionFailed")
        self.objects[key] = request.body
        return Reply(200, b"", _headers(request.body))

    def _upload_in_parts(self, request, key):
        if "uploads" in request.query:
            return _xml("InitiateMultipartUploadResult", "<UploadId>1</UploadId>")
        if request.method == "PUT":
            self._parts[int(request.query["partNumber"])] = request.body
            return Reply(200, b"", _headers(request.body))
        self.objects[key] = b"".join(part for _, part in sorted(self._parts.items()))
        return _xml("CompleteMultipartUploadResult", "<ETag>whole</ETag>")


def _headers(data):
    return {"ETag": f'"{hashlib.md5(data).hexdigest()}"', "Last-Modified": "Wed, 01 Jan 2020 00:00:00 GMT"}


def _xml(tag, content):
    return Reply(200, f"<{tag}>{content}</{tag}>".encode())

"""`git http-backend` on a loopback port."""

import base64
import os
import subprocess
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

USERINFO = "alice:opensesame"


class BackendHandler(BaseHTTPRequestHandler):
    """Serves the repositories under the server's root; those named `private*` need `USERINFO`."""

    speaks_v2 = True

    def serve(self):
        body = self.read_body()
        expected = f"Basic {base64.b64encode(USERINFO.encode()).decode()}"
        if self.path.startswith("/private") and self.headers["Authorization"] != expected:
            self.reply(401, {"WWW-Authenticate": 'Basic realm="test"'}, b"")
            return
        head, _, content = self.run_backend(body).partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        self.reply(int(headers.pop("Status", "200").split()[0]), headers, content)

    do_GET = do_POST = serve

    def read_body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:size]
        self.rfile.readline()
        return body

    def run_backend(self, body):
        path, _, query = self.path.partition("?")
        request = {
            "GIT_PROJECT_ROOT": str(self.server.root),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", "") if self.speaks_v2 else "",
            "REMOTE_USER": "test",
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            "CONTENT_LENGTH": str(len(body)),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
        }
        backend = ["git", "http-backend"]
        return subprocess.run(backend, input=body, env=os.environ | request, capture_output=True).stdout

    def reply(self, status, headers, content):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        """Keep requests out of the test output."""


@contextmanager
def serving(root):
    """Yield `host:port`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), BackendHandler) as server:
        server.root = root
        thread = Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()

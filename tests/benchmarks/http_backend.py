"""`git http-backend` behind a web server that streams and keeps connections alive. Arguments: a folder, a port."""

import os
import shutil
import subprocess
import sys
import threading

from cheroot.wsgi import Server

_CGI = ("REQUEST_METHOD", "PATH_INFO", "QUERY_STRING", "CONTENT_", "HTTP_")


def application(request, respond):
    variables = {name: value for name, value in request.items() if name.startswith(_CGI)}
    variables |= {"GIT_PROJECT_ROOT": sys.argv[1], "GIT_HTTP_EXPORT_ALL": "1", "REMOTE_USER": "user"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["git", "http-backend"], env=os.environ | variables, **pipes) as git:

        def feed():
            with git.stdin:
                shutil.copyfileobj(request["wsgi.input"], git.stdin)

        feeder = threading.Thread(target=feed)
        feeder.start()
        headers = dict(line.decode().strip().split(": ", 1) for line in iter(git.stdout.readline, b"\r\n"))
        feeder.join()
        respond(headers.pop("Status", "200 OK"), list(headers.items()))
        yield from iter(lambda: git.stdout.read1(1 << 16), b"")


if __name__ == "__main__":
    Server(("127.0.0.1", int(sys.argv[2])), application, numthreads=64, request_queue_size=128).start()

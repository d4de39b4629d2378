"""Dropbox's API over HTTPS, written from its spec: the routes that gitwal and git-remote-dropbox call.

The SDK checks each reply against the spec's types. Paths ignore case, listings are paged, and as on the real
service a conflict needs `strict_conflict` where the content is equal or the file is gone. Each route needs its scope.
A path is resolved in the user's own namespace, unless the header `Dropbox-API-Path-Root` names the team space.
"""

import base64
import hashlib
import itertools
import json
import threading
import time
from collections import defaultdict
from urllib.parse import parse_qsl, urlsplit

from tests.support.certificates import self_signed
from tests.support.static_server import LoopbackServer, Reply

TOKEN = "dummy-access-token"
PAGE_ENTRIES = 400
SCOPES = frozenset({"account_info.read", "files.metadata.read", "files.content.read", "files.content.write"})
HOME = "1"
"""The namespace of every user who has none of their own in `FakeDropbox.homes`."""
_JSON = {"Content-Type": "application/json"}
_BLOCK = 4 << 20


class Failure(Exception):
    """The tags of an error, from the outside in."""


def union(*tags):
    return {".tag": tags[0], **({tags[0]: union(*tags[1:])} if tags[1:] else {})}


def error(status, value, user_message=None, **headers):
    body = {"error": value, "error_summary": f"{value.get('.tag', 'refused')}/.."}
    if user_message:
        body["user_message"] = {"locale": "en", "text": user_message}
    return Reply(status, json.dumps(body).encode(), _JSON | headers)


def scope_of(route):
    if route.startswith("users/"):
        return "account_info.read"
    if route.startswith(("files/get_metadata", "files/list_folder")):
        return "files.metadata.read"
    return "files.content.read" if route == "files/download" else "files.content.write"


def rate_limit(seconds):
    return error(429, {"reason": union("too_many_requests"), "retry_after": seconds}, **{"Retry-After": str(seconds)})


def content_hash(data):
    blocks = (hashlib.sha256(data[start : start + _BLOCK]).digest() for start in range(0, len(data), _BLOCK))
    return hashlib.sha256(b"".join(blocks)).hexdigest()


class FakeDropbox(LoopbackServer):
    """The service. A test changes its behaviour through these attributes:

    meddle          `meddle(route, act)` may answer in its place
    write_error     fails every commit and deletion with that tag, and `user_message` goes with a refusal
    scopes          the app's permissions
    team_space      the id of the team's root namespace, if it has one
    homes           the id of a member's own namespace, by token
    is_app_folder   whether the app is confined to a folder of its own, and so may name no root
    """

    def __init__(self, folder):
        folder.mkdir()
        super().__init__(tls=self_signed(folder))
        self._certificate = folder / "cert.pem"
        self.namespaces = defaultdict(dict)
        self.homes = {}
        self.team_space = None
        self.is_app_folder = False
        self.scopes = SCOPES
        self.user_message = None
        self._home = self._namespace = HOME
        self.tokens = {TOKEN: "valid"}
        self.refresh_tokens = set()
        self.batches = []
        self.write_error = None
        self.meddle = lambda route, act: act()
        self._held = {}
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()

    def environment(self):
        host = f"127.0.0.1:{self.port}"
        hosts = dict.fromkeys(("DROPBOX_API_HOST", "DROPBOX_API_CONTENT_HOST", "DROPBOX_WEB_HOST"), host)
        return hosts | {"REQUESTS_CA_BUNDLE": str(self._certificate), "GITWAL_DROPBOX_TOKEN": TOKEN}

    def routes(self):
        return [request.path.removeprefix("/2/") for request in self.requests]

    def authorize(self, address):
        """The user allows access in a browser, and is shown a code."""
        query = dict(parse_qsl(urlsplit(address).query))
        assert (query["code_challenge_method"], query["token_access_type"]) == ("S256", "offline")
        return self._hold(query["code_challenge"])

    @property
    def files(self):
        """Those of the namespace that the request at hand is rooted in; between requests, those of `HOME`."""
        return self.namespaces[self._namespace]

    def plant(self, path, data, namespace=None):
        self.namespaces[namespace or self._namespace][path.lower()] = (path, data, f"{next(self._numbers):012x}")

    def answer(self, request):
        return self.meddle(request.path.removeprefix("/2/"), lambda: self._answer(request))

    def _answer(self, request):
        if request.path == "/oauth2/token":
            return self._issue_token(dict(parse_qsl(request.body.decode())))
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        if (standing := self.tokens.get(token, "invalid_access_token")) != "valid":
            return error(401, union(standing))
        if request.path == "/2/auth/token/revoke":
            self.refresh_tokens.discard(token.partition(" ")[0].partition("/")[0])
            return Reply(200, b"null", _JSON)
        argument = json.loads(request.headers.get("dropbox-api-arg") or request.body)
        route = request.path.removeprefix("/2/")
        if scope_of(route) not in self.scopes:
            return error(401, {".tag": "missing_scope", "required_scope": scope_of(route)})
        root = json.loads(request.headers.get("dropbox-api-path-root", "{}")).get("root")
        if root and self.is_app_folder:
            return Reply(400, f'Error in call to API function "{route}": an app folder has no path root'.encode())
        with self._lock:
            self._home = self.homes.get(token, HOME)
            if root and root != self._root_info()["root_namespace_id"]:
                return error(422, {".tag": "invalid_root", "invalid_root": self._root_info()})
            self._namespace = root or self._home
            try:
                result = getattr(self, "_" + route.replace("/", "_"))(argument, request.body)
            except Failure as failure:
                return error(409, union(*failure.args), self.user_message)
            finally:
                self._namespace = HOME
        return result if isinstance(result, Reply) else Reply(200, json.dumps(result).encode(), _JSON)

    def _root_info(self):
        return {".tag": "user", "root_namespace_id": self.team_space or self._home, "home_namespace_id": self._home}

    def _issue_token(self, form):
        refresh_token = form.get("refresh_token")
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        if self._held.pop(form.get("code"), None) == base64.urlsafe_b64encode(digest).decode().rstrip("="):
            self.refresh_tokens.add(refresh_token := f"refresh{next(self._numbers)}")
        if refresh_token not in self.refresh_tokens or "client_secret" in form:
            return Reply(400, b'{"error": "invalid_grant", "error_description": "it has expired"}', _JSON)
        self.tokens[token := f"{refresh_token}/{next(self._numbers)}"] = "valid"
        reply = {
            "access_token": token,
            "refresh_token": refresh_token,
            "expires_in": 14400,
            "account_id": "a",
            "uid": "1",
            "scope": " ".join(sorted(self.scopes)),
        }
        return Reply(200, json.dumps(reply).encode(), _JSON)

    def _hold(self, value):
        self._held[key := f"held{next(self._numbers)}"] = value
        return key

    def _metadata(self, path):
        if path.lower() not in self.files:
            raise Failure("path", "not_file" if self._beneath(path) else "not_found")
        shown, data, rev = self.files[path.lower()]
        times = dict.fromkeys(
            ("client_modified", "server_modified"), time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        )
        return _named("file", shown) | times | {"rev": rev, "size": len(data), "content_hash": content_hash(data)}

    def _beneath(self, folder):
        return [shown for path, (shown, _, _) in self.files.items() if path.startswith(folder.lower() + "/")]

    def _commit(self, commit, data):
        if self.write_error:
            raise Failure(self.write_error)
        mode = commit.get("mode", "add")
        mode = mode if isinstance(mode, dict) else {".tag": mode}
        _, old, rev = self.files.get(commit["path"].lower(), (None, None, None))
        is_stale = mode[".tag"] != "overwrite" and rev != mode.get("update")
        if is_stale and (commit.get("strict_conflict") or old not in (None, data)):
            raise Failure("conflict", "file")
        if old != data or commit.get("strict_conflict"):
            self.plant(commit["path"], data)
        return self._metadata(commit["path"])

    def _files_upload(self, argument, body):
        try:
            return self._commit(argument, body)
        except Failure as failure:
            refusal = {".tag": "path", "reason": union(*failure.args), "upload_session_id": "none"}
            return error(409, refusal, self.user_message)

    def _files_upload_session_start(self, argument, body):
        assert len(body) <= 150 << 20 and argument.get("content_hash", content_hash(body)) == content_hash(body)
        return {"session_id": self._hold(body if argument.get("close") else bytearray(body))}

    def _files_upload_session_append_v2(self, argument, body):
        data = self._held[argument["cursor"]["session_id"]]
        if len(data) != argument["cursor"]["offset"]:
            return error(409, {".tag": "incorrect_offset", "correct_offset": len(data)})
        data.extend(body)
        return None

    def _files_upload_session_finish(self, argument, body):
        """As the spec says, the data of a commit that is refused stays in the session."""
        session_id = argument["cursor"]["session_id"]
        assert self._files_upload_session_append_v2(argument, body) is None, "the offset is wrong"
        try:
            done = self._commit(argument["commit"], bytes(self._held[session_id]))
        except Failure as failure:
            raise Failure("path", *failure.args) from None
        del self._held[session_id]
        return done

    def _files_delete_v2(self, argument, _):
        if argument["path"].lower() not in self.files:
            raise Failure("path_lookup", "not_found")
        done = {"metadata": self._metadata(argument["path"])}
        del self.files[argument["path"].lower()]
        return done

    def _files_upload_session_finish_batch_v2(self, argument, _):
        def finish(entry):
            cursor = entry["cursor"]
            if not isinstance(data := self._held.get(cursor["session_id"]), bytes) or len(data) != cursor["offset"]:
                return union("failure", "lookup_failed", "not_found")
            try:
                done = self._commit(entry["commit"], data)
            except Failure as failure:
                return union("failure", "path", *failure.args)
            del self._held[cursor["session_id"]]
            return done | {".tag": "success"}

        self.batches.append(len(argument["entries"]))
        assert self.batches[-1] <= 1000
        return {"entries": list(map(finish, argument["entries"]))}

    def _files_download(self, argument, _):
        result = {"Dropbox-API-Result": json.dumps(self._metadata(argument["path"]))}
        return Reply(200, self.files[argument["path"].lower()][1], result)

    def _files_get_metadata(self, argument, _):
        path = argument["path"]
        return (
            _named("folder", path) if path.lower() not in self.files and self._beneath(path) else self._metadata(path)
        )

    def _files_list_folder(self, argument, _):
        folder = argument["path"]
        if not (paths := self._beneath(folder)):
            raise Failure("path", "not_found")
        if not argument.get("recursive"):
            paths = {"/".join(path.split("/")[: folder.count("/") + 2]) for path in paths}
        return self._page([self._files_get_metadata({"path": path}, b"") for path in sorted(paths)])

    def _files_list_folder_continue(self, argument, _):
        return self._page(self._held[argument["cursor"]])

    def _page(self, entries):
        rest = entries[PAGE_ENTRIES:]
        return {"entries": entries[:PAGE_ENTRIES], "cursor": self._hold(rest), "has_more": bool(rest)}

    def _files_delete_batch(self, argument, _):
        def delete(entry):
            if self.write_error:
                return union("failure", "path_write", self.write_error)
            if entry["path"].lower() not in self.files:
                return union("failure", "path_lookup", "not_found")
            done = {".tag": "success", "metadata": self._metadata(entry["path"])}
            del self.files[entry["path"].lower()]
            return done

        assert len(argument["entries"]) <= 1000
        answers = [{".tag": "complete", "entries": list(map(delete, argument["entries"]))}, union("in_progress")]
        return {".tag": "async_job_id", "async_job_id": self._hold(answers)}

    def _files_delete_batch_check(self, argument, _):
        return self._held[argument["async_job_id"]].pop()

    def _users_get_current_account(self, *_):
        name = dict.fromkeys(("given_name", "surname", "familiar_name", "display_name", "abbreviated_name"), "T")
        texts = {"account_id": "dbid:" + "a" * 35, "email": "test@example.invalid", "locale": "en", "referral_link": ""}
        flags = dict.fromkeys(("email_verified", "disabled", "is_paired"), False)
        return {"name": name, "root_info": self._root_info(), "account_type": union("basic"), **texts, **flags}


def _named(kind, path):
    return {
        ".tag": kind,
        "name": path.rpartition("/")[2],
        "id": "id:1",
        "path_lower": path.lower(),
        "path_display": path,
    }

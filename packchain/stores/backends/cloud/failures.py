"""Turns obstore's errors into one sentence each.

They carry no status, only a long text that may quote a signed URL or a key. So the status and the
provider's error code are picked out of it, and nothing else is ever shown.
"""

import re

from packchain.errors import AccessDenied, GitwalError, InvalidInput, RemoteNotFound, StoreError, StoreUnavailable
from packchain.stores.location import Location
from packchain.stores.wrappers.retries import StoreStalled

from .settings import Access

_MISSING_KEY = ("NoSuchKey", "BlobNotFound")
_MISSING_BUCKET = ("NoSuchBucket", "ContainerNotFound")
_WRONG_REGION = (
    "PermanentRedirect",
    "AuthorizationHeaderMalformed",
    "IllegalLocationConstraintException",
    "InvalidRegionName",
)
_EXPIRED = ("ExpiredToken", "TokenRefreshRequired")
_REJECTED = (
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "InvalidToken",
    "InvalidSecurity",
    "AuthenticationFailed",
    "InvalidAuthenticationInfo",
)
_PASSING = (
    "InternalError",
    "SlowDown",
    "ServiceUnavailable",
    "RequestTimeout",
    "IncompleteBody",
    "BadDigest",
    "KMS.ThrottlingException",
)
_RENEWAL = {
    "s3": "renew them (`aws login`, `aws sso login`, or new keys)",
    "az": "renew them (`az login`, or a new key or SAS)",
    "gs": "renew them (`gcloud auth application-default login`, or a new key)",
}
# By the name that obstore's TLS library gives to each fault.
_CERTIFICATE_FAULTS = {
    "CaUsedAsEndEntity": (
        "is marked as an authority (CA:TRUE), which a server's own may not be; "
        "issue it again with basicConstraints=CA:FALSE"
    ),
    "NotValidForName": "does not name that host; check the endpoint, or add the host to its subjectAltName",
    "Expired": "has expired; renew it, or set this machine's clock",
}


class KeyMissing(StoreError):
    """The store says that this key does not exist."""


class ConditionFailed(StoreError):
    """The store says that the key is not in the version that a request named."""


class NotImplementedByStore(StoreError):
    """The store answered that it lacks a feature."""


class WrongRegion(StoreError):
    """S3 turned the request away unread, as meant for another region. `region` is empty if it named none."""

    def __init__(self, message: str, region: str = "") -> None:
        super().__init__(message)
        self.region = region


class Failures:
    """Explains what went wrong with requests for one location."""

    def __init__(self, location: Location, access: Access) -> None:
        self._location = location
        self._host = access.endpoint.split("/")[2]
        self._settings = set(access.config)
        self.was_reached = False

    def stalled(self, verb: str) -> StoreStalled:
        return StoreStalled(
            f"cannot {verb} {self._location}: {self._host} stopped answering; check the network and try again"
        )

    def explain(self, error: Exception, verb: str, *, bodiless: bool = False) -> GitwalError:
        """`bodiless` is for requests whose replies carry no error code, such as HEAD."""
        summary, _, details = str(error).partition("\n\nDebug source:")
        status = int(_find(r"non-2xx status code: (\d{3})|\(code: (\d{3})\)", summary) or 0)
        code = _find(r"<Code>([\w.]{1,60})</Code>|\(code: ([A-Za-z]{1,60})\)", summary)
        cannot = f"cannot {verb} {self._location}"
        if "credential provider" in summary or ("token request" in summary and 400 <= status < 429):
            return self._refused(cannot, "signing in failed, so the credentials are wrong or expired")
        if "token request" in summary:
            return StoreUnavailable(f"{cannot}: the sign-in service failed; check the network and try again")
        if code in _MISSING_BUCKET:
            kind = "container" if self._location.scheme == "az" else "bucket"
            return RemoteNotFound(
                f"there is no {kind} '{self._location.host}' at {self._host}; check its name, or create it"
            )
        if code in _MISSING_KEY or (status == 404 and bodiless):
            return KeyMissing(f"{cannot}: {self._host} knows no such key; check the endpoint and the URL")
        if status in (304, 412) or code == "BlobAlreadyExists":
            return ConditionFailed(f"{cannot}: {self._host} refused a precondition; check the bucket's policy")
        if self._location.scheme == "s3" and (failure := self._explain_region(cannot, status, code, summary)):
            return failure
        if demand := self._unmet_demand(code, summary):
            return (AccessDenied if status == 403 else StoreError)(f"{cannot}: {demand}")
        if status or code:
            return self._explain_answer(verb, status, code)
        return self._explain_no_answer(verb, details)

    def _explain_region(self, cannot: str, status: int, code: str, summary: str) -> WrongRegion | None:
        """A request that fails so is sent again, so only answers that rule out a write may count."""
        if (code in _WRONG_REGION and status == 400) or (not status and "redirect without LOCATION" in summary):
            region = _find(r"<Region>([a-z0-9-]{1,30})</Region>", summary)
            advice = f"add ?region={region or '<its region>'} to the URL"
            return WrongRegion(f"{cannot}: the bucket is in another region; {advice}", region)
        if status == 400 and "Error performing HEAD " in summary:  # Its answer has no body to tell more.
            return WrongRegion(f"{cannot}: {self._host} answered 400; check the region and the credentials")
        return None

    def _unmet_demand(self, code: str, summary: str) -> str | None:
        if code == "UserProjectMissing":
            return "the bucket makes the requester pay; add ?billing-project=<your project> to the URL"
        if self._location.scheme != "s3":
            return None
        if code == "MissingContentMD5" or (code == "InvalidRequest" and "content-md5" in summary.lower()):
            return "the bucket demands a checksum with each write, as Object Lock does; add ?checksum=sha256 to the URL"
        if code.startswith("KMS.") and code != "KMS.ThrottlingException":
            return f"its KMS key cannot be used ({code}); check the key, and ?sse-kms-key-id= in the URL"
        if code == "AccessDenied" and (action := _find("(kms:GenerateDataKey|kms:Decrypt)", summary)):
            return f"access to its KMS key was denied; ask for the right {action}, or check ?sse-kms-key-id="
        return None

    def _possible_demands(self, verb: str) -> str:
        """S3 gives the same answer for these as for a lack of rights."""
        if self._location.scheme != "s3":
            return ""
        options = []
        if verb == "write to":
            options.append(
                "another ?sse= or ?sse-kms-key-id=" if "server_side_encryption" in self._settings else "?sse="
            )
        if "request_payer" not in self._settings:
            options.append("?requester-pays=true")
        return f", and whether the bucket demands {' or '.join(options)}" if options else ""

    def _explain_answer(self, verb: str, status: int, code: str) -> GitwalError:
        cannot = f"cannot {verb} {self._location}"
        answer = f"{status or ''} {code}".strip()
        if code in _EXPIRED:
            return self._refused(cannot, "the credentials have expired")
        if code in _REJECTED or status == 401:
            return self._refused(cannot, f"the credentials are wrong or expired ({answer})")
        if code == "RequestTimeTooSkewed":
            return AccessDenied(f"{cannot}: this machine's clock is too far off to sign requests; set it")
        if status == 403 or code == "AccessDenied":
            return AccessDenied(
                f"{cannot}: access denied ({answer}); check that the credentials are current and allow this"
                + self._possible_demands(verb)
            )
        if status == 501 or code == "NotImplemented":
            return NotImplementedByStore(f"{cannot}: {self._host} does not implement that; use another store")
        if status in (408, 409, 429) or (status >= 500 and status != 507) or code in _PASSING:
            return StoreUnavailable(f"{cannot}: {self._host} answered {answer}; try again later")
        if status == 404:
            return RemoteNotFound(f"{cannot}: {self._host} answered {answer}; check the endpoint and the bucket")
        return StoreError(f"{cannot}: {self._host} answered {answer}; check the endpoint and the bucket")

    def _explain_no_answer(self, verb: str, details: str) -> GitwalError:
        cannot = f"cannot {verb} {self._location}"
        kind = _find(r"HttpError \{\s*kind: (\w+)", details)
        if "InvalidCertificate" in details:
            for fault, problem in _CERTIFICATE_FAULTS.items():
                if fault in details:
                    return StoreError(f"{cannot}: the certificate of {self._host} {problem}")
            return StoreError(
                f"{cannot}: the certificate of {self._host} is not trusted; "
                "check the endpoint, or name its authority in SSL_CERT_FILE"
            )
        if kind == "Timeout" and not self.was_reached:
            # Later on, a slow handshake more likely means that our own transfers fill the line.
            return self.stalled(verb)
        if kind in ("Connect", "Timeout"):
            return StoreUnavailable(f"{cannot}: {self._host} is unreachable; check the endpoint and the network")
        if kind:
            return StoreUnavailable(f"{cannot}: the connection to {self._host} broke; try again")
        if "InvalidPath" in details:
            return InvalidInput(f"{cannot}: a key there has an empty, `..` or unprintable part; remove it")
        return StoreError(f"{cannot}: {self._host} does not answer like an object store; check the endpoint")

    def _refused(self, cannot: str, cause: str) -> AccessDenied:
        return AccessDenied(f"{cannot}: {cause}; {_RENEWAL[self._location.scheme]}")


def _find(pattern: str, text: str) -> str:
    """The group that took part in the first match, or an empty string."""
    match = re.search(pattern, text)
    return match[match.lastindex or 0] if match else ""

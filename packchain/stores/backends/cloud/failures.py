"""Turns obstore's errors into one sentence each.

They carry no status, only a long text that may quote a signed URL or a key. So the status and the provider's error
code are picked out of it, and nothing else is ever shown. That text is no stable interface, so pyproject.toml pins
obstore's minor version. A text that is not recognised becomes a plain `StoreError`, never a missing key.
"""

import re

from packchain.errors import AccessDenied, GitwalError, InvalidInput, RemoteNotFound, StoreError, StoreUnavailable
from packchain.stores.backends.network import is_transient_status, proxy_variable
from packchain.stores.location import Location
from packchain.stores.wrappers.retries import StoreStalled

from .access import Access

# The providers' error codes, by what they mean.
_MISSING_KEY = ("NoSuchKey", "BlobNotFound")
_MISSING_BUCKET = ("NoSuchBucket", "ContainerNotFound")
_WRONG_REGION = (
    "PermanentRedirect",
    "AuthorizationHeaderMalformed",
    "IllegalLocationConstraintException",
    "InvalidRegionName",
)
_EXPIRED_CREDENTIALS = ("ExpiredToken", "TokenRefreshRequired")
_WRONG_CREDENTIALS = (
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "InvalidToken",
    "InvalidSecurity",
    "MissingFields",  # SeaweedFS could not parse the key's id.
    "AuthenticationFailed",
    "InvalidAuthenticationInfo",
)
_TRANSIENT = (
    "InternalError",
    "SlowDown",
    "ServiceUnavailable",
    "RequestTimeout",
    "IncompleteBody",
    "BadDigest",
    "KMS.ThrottlingException",
)
_INSUFFICIENT_STORAGE = 507
# By the name that obstore's TLS library gives to each fault.
_CERTIFICATE_FAULTS = {
    "CaUsedAsEndEntity": (
        "is marked as an authority (CA:TRUE), which a server's own may not be; "
        "issue it again with basicConstraints=CA:FALSE"
    ),
    "NotValidForName": "does not name that host; check {host_setting}, or add the host to its subjectAltName",
    "Expired": "has expired; renew it, or set this machine's clock",
}
_UNTRUSTED_CERTIFICATE = "is not trusted; check {host_setting}, or name its authority in SSL_CERT_FILE"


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


class ErrorTranslator:
    """Translates obstore's errors for one location. Each message names the setting or credentials at fault.

    Throughout, `verb` says what the request did, as in "cannot write to", and `cannot` is that opening of a message.
    """

    def __init__(self, location: Location, access: Access) -> None:
        self._location = location
        self._endpoint_scheme = access.endpoint.partition(":")[0]
        self._host = access.endpoint.split("/")[2]
        self._host_setting = access.host_setting
        self._credentials = access.credential_source
        self._config_keys = set(access.config)
        self.was_reached = False
        """Whether any request has succeeded. The client sets it."""

    def stalled(self, verb: str) -> StoreStalled:
        return StoreStalled(
            f"cannot {verb} {self._location}: {self._host} stopped answering; check the network and try again"
        )

    def translate(self, error: Exception, verb: str, *, bodiless: bool = False) -> GitwalError:
        """The error to raise in place of obstore's. `bodiless` is for replies with no error code, as to HEAD."""
        summary, _, details = str(error).partition("\n\nDebug source:")
        status = int(_find(r"non-2xx status code: (\d{3})|\(code: (\d{3})\)", summary) or 0)
        code = _find(r"<Code>([\w.]{1,60})</Code>|\(code: ([A-Za-z]{1,60})\)", summary)
        cannot = f"cannot {verb} {self._location}"
        failure = (
            self._sign_in_failure(cannot, status, summary)
            or self._missing_or_changed(cannot, status, code, bodiless)
            or self._wrong_region(cannot, status, code, summary)
            or self._unmet_requirement(cannot, status, code, summary)
            or self._denial(verb, status, code, summary)
        )
        if failure:
            return failure
        if status or code:
            return self._other_answer(cannot, status, code)
        return self._no_answer(verb, details)

    def _sign_in_failure(self, cannot: str, status: int, summary: str) -> GitwalError | None:
        """A failure to get a token or keys, before the bucket was asked."""
        name, advice = self._credentials
        is_token_request = "token request" in summary
        if "credential provider" in summary or (is_token_request and 400 <= status < 429):
            return AccessDenied(
                f"{cannot}: signing in failed, so the credentials from {name} are wrong or expired; {advice}"
            )
        if is_token_request:
            return StoreUnavailable(f"{cannot}: the sign-in service for {name} failed; check the network and try again")
        return None

    def _missing_or_changed(self, cannot: str, status: int, code: str, bodiless: bool) -> GitwalError | None:
        """A missing bucket, a missing key, or a key that is not in the version that was named."""
        if code in _MISSING_BUCKET:
            kind = "container" if self._location.scheme == "az" else "bucket"
            return RemoteNotFound(
                f"there is no {kind} '{self._location.host}' at {self._host}; check its name, or create it"
            )
        if code in _MISSING_KEY or (status == 404 and bodiless):
            return KeyMissing(f"{cannot}: {self._host} knows no such key; check {self._host_setting} and the prefix")
        if status in (304, 412) or code == "BlobAlreadyExists":
            return ConditionFailed(f"{cannot}: {self._host} refused a precondition; check the bucket's policy")
        return None

    def _wrong_region(self, cannot: str, status: int, code: str, summary: str) -> WrongRegion | None:
        """A request to S3 in the wrong region. It will be sent again, so only answers that rule out a write count."""
        if self._location.scheme != "s3" or _is_malformed_key_id(summary):
            return None
        is_redirect = not status and "redirect without LOCATION" in summary
        if is_redirect or (status == 400 and code in _WRONG_REGION):
            region = _find(r"<Region>([a-z0-9-]{1,30})</Region>", summary)
            advice = f"add ?region={region or '<its region>'} to the URL"
            return WrongRegion(f"{cannot}: the bucket is in another region; {advice}", region)
        if status == 400 and "Error performing HEAD " in summary:  # Its answer has no body to tell more.
            advice = f"check the region, and the credentials from {self._credentials.name}"
            return WrongRegion(f"{cannot}: {self._host} answered 400; {advice}")
        return None

    def _unmet_requirement(self, cannot: str, status: int, code: str, summary: str) -> GitwalError | None:
        """A request that lacks something which this bucket requires: a payer, a checksum or a usable KMS key."""
        is_s3 = self._location.scheme == "s3"
        lacks_checksum = code == "MissingContentMD5" or (code == "InvalidRequest" and "content-md5" in summary.lower())
        kms_action = _find("(kms:GenerateDataKey|kms:Decrypt)", summary)
        if code == "UserProjectMissing":
            problem = "the bucket makes the requester pay; add ?billing-project=<your project> to the URL"
        elif is_s3 and lacks_checksum:
            problem = (
                "the bucket demands a checksum with each write, as Object Lock does; add ?checksum=sha256 to the URL"
            )
        elif is_s3 and code.startswith("KMS.") and code not in _TRANSIENT:
            problem = f"its KMS key cannot be used ({code}); check the key, and ?sse-kms-key-id= in the URL"
        elif is_s3 and code == "AccessDenied" and kms_action:
            problem = f"access to its KMS key was denied; ask for the right {kms_action}, or check ?sse-kms-key-id="
        else:
            return None
        error_class = AccessDenied if status == 403 else StoreError
        return error_class(f"{cannot}: {problem}")

    def _denial(self, verb: str, status: int, code: str, summary: str) -> AccessDenied | None:
        """A refusal of the credentials, or of what they were used for."""
        cannot = f"cannot {verb} {self._location}"
        answer = _status_and_code(status, code)
        name, advice = self._credentials
        if code in _EXPIRED_CREDENTIALS:
            return AccessDenied(f"{cannot}: the credentials from {name} have expired; {advice}")
        if code in _WRONG_CREDENTIALS or status == 401 or _is_malformed_key_id(summary):
            # The host is named, as keys for a look-alike go to AWS when the endpoint is forgotten.
            return AccessDenied(
                f"{cannot}: the credentials from {name} are wrong or expired ({answer} from {self._host}); {advice}"
            )
        if code == "RequestTimeTooSkewed":
            return AccessDenied(f"{cannot}: this machine's clock is too far off to sign requests; set it")
        if status == 403 or code == "AccessDenied":
            advice = "check that these credentials are current and allow this"
            options = self._options_that_may_be_required(verb)
            if options:
                advice += f", and whether the bucket demands {' or '.join(options)}"
            return AccessDenied(f"{cannot}: access denied for {name} ({answer}); {advice}")
        return None

    def _options_that_may_be_required(self, verb: str) -> list[str]:
        """The URL options whose absence S3 answers just as it does a lack of rights."""
        if self._location.scheme != "s3":
            return []
        options = []
        if verb == "write to":
            has_encryption = "server_side_encryption" in self._config_keys
            options.append("another ?sse= or ?sse-kms-key-id=" if has_encryption else "?sse=")
        if "request_payer" not in self._config_keys:
            options.append("?requester-pays=true")
        return options

    def _other_answer(self, cannot: str, status: int, code: str) -> GitwalError:
        answered = f"{cannot}: {self._host} answered {_status_and_code(status, code)}"
        if status == 501 or code == "NotImplemented":
            return NotImplementedByStore(f"{cannot}: {self._host} does not implement that; use another store")
        if code in _TRANSIENT or (is_transient_status(status) and status != _INSUFFICIENT_STORAGE):
            return StoreUnavailable(f"{answered}; try again later")
        if status == _INSUFFICIENT_STORAGE:
            return StoreError(f"{answered}; free some space on the store")
        error_class = RemoteNotFound if status == 404 else StoreError
        return error_class(f"{answered}; check {self._host_setting} and the bucket")

    def _no_answer(self, verb: str, details: str) -> GitwalError:
        """A failure with no HTTP status: of TLS, of the connection, or of a reply that obstore cannot read."""
        cannot = f"cannot {verb} {self._location}"
        if "InvalidCertificate" in details:
            problem = _certificate_problem(details).format(host_setting=self._host_setting)
            return StoreError(f"{cannot}: the certificate of {self._host} {problem}")
        kind = _find(r"HttpError \{\s*kind: (\w+)", details)
        if kind == "Timeout" and not self.was_reached:
            # Later on, a slow handshake more likely means that our own transfers fill the line.
            return self.stalled(verb)
        if kind in ("Connect", "Timeout"):
            proxy = proxy_variable(self._endpoint_scheme)
            way = f"the proxy in {proxy}" if proxy else "the network"
            return StoreUnavailable(f"{cannot}: {self._host} is unreachable; check {self._host_setting} and {way}")
        if kind:
            return StoreUnavailable(f"{cannot}: the connection to {self._host} broke; try again")
        if "InvalidPath" in details:
            return InvalidInput(f"{cannot}: a key there has an empty, `..` or unprintable part; remove it")
        return StoreError(f"{cannot}: {self._host} does not answer like an object store; check {self._host_setting}")


def _is_malformed_key_id(summary: str) -> bool:
    """Whether S3 could not parse the key's id. It gives that the same error code as a wrong region."""
    return "the Credential is mal-formed" in summary


def _certificate_problem(details: str) -> str:
    for fault, problem in _CERTIFICATE_FAULTS.items():
        if fault in details:
            return problem
    return _UNTRUSTED_CERTIFICATE


def _status_and_code(status: int, code: str) -> str:
    return f"{status or ''} {code}".strip()


def _find(pattern: str, text: str) -> str:
    """The group that took part in the first match, or an empty string."""
    match = re.search(pattern, text)
    return match[match.lastindex or 0] if match else ""

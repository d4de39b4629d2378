"""The gitwal engine and library. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from .errors import (
    AccessDenied,
    EncryptionError,
    GitError,
    GitwalError,
    GitwalWarning,
    InvalidInput,
    PathIsDirectory,
    PathIsFile,
    PathIsSubmodule,
    PathNotFound,
    RefNotFound,
    Refused,
    RemoteDamaged,
    RemoteNotFound,
    StoreError,
    StoreUnavailable,
    UnsupportedFormat,
)

__version__ = "1.2.0"

if TYPE_CHECKING:
    from .api.accounts import login, logout, one_login
    from .api.browsing import browse
    from .api.copies import copy
    from .api.files import archive, bundle
    from .api.keys import key_add, key_list, key_remove, keygen
    from .api.purging import purge
    from .api.reading import open_remote
    from .api.refs import delete_branch, log, protect, quota, restore, retention, set_head, unprotect, watch
    from .api.replicas import follow, promote, replicate
    from .api.serving import revoke, serve, token, tokens, wsgi_application
    from .api.upkeep import compact, doctor, gc, init, remotes, status
    from .progress import Progress
    from .remote import Remote
    from .reports import (
        Account,
        Amount,
        CompactReport,
        CopyReport,
        Damage,
        DoctorReport,
        Export,
        FoundRemote,
        GcReport,
        KeyReport,
        LogEntry,
        Member,
        PurgeReport,
        RefChange,
        RefStatus,
        RemoteSettings,
        ReplicaReport,
        ReplicaStatus,
        RestorePlan,
        Status,
        Token,
        TreeEntry,
    )
else:
    _API = (
        "api.accounts",
        "api.files",
        "api.upkeep",
        "api.refs",
        "api.copies",
        "api.replicas",
        "api.purging",
        "api.keys",
        "api.serving",
        "api.browsing",
    )

    def __getattr__(name: str) -> object:
        # On first use only: the helper imports this package for every git command, and needs none of these.
        if name in __all__:
            from importlib import import_module

            # `open_remote` has a module to itself, so that it sends its first request before the others are loaded.
            modules = ("api.reading",) if name == "open_remote" else ("progress", "reports", "remote", *_API)
            for module in modules:
                source = import_module(f".{module}", __name__)
                if hasattr(source, name):
                    return getattr(source, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AccessDenied",
    "Account",
    "Amount",
    "CompactReport",
    "CopyReport",
    "Damage",
    "DoctorReport",
    "EncryptionError",
    "Export",
    "FoundRemote",
    "GcReport",
    "GitError",
    "GitwalError",
    "GitwalWarning",
    "InvalidInput",
    "KeyReport",
    "LogEntry",
    "Member",
    "PathIsDirectory",
    "PathIsFile",
    "PathIsSubmodule",
    "PathNotFound",
    "Progress",
    "PurgeReport",
    "RefChange",
    "RefNotFound",
    "RefStatus",
    "Refused",
    "Remote",
    "RemoteDamaged",
    "RemoteNotFound",
    "RemoteSettings",
    "ReplicaReport",
    "ReplicaStatus",
    "RestorePlan",
    "Status",
    "StoreError",
    "StoreUnavailable",
    "Token",
    "TreeEntry",
    "UnsupportedFormat",
    "archive",
    "browse",
    "bundle",
    "compact",
    "copy",
    "delete_branch",
    "doctor",
    "follow",
    "gc",
    "init",
    "key_add",
    "key_list",
    "key_remove",
    "keygen",
    "log",
    "login",
    "logout",
    "one_login",
    "open_remote",
    "promote",
    "protect",
    "purge",
    "quota",
    "remotes",
    "replicate",
    "restore",
    "retention",
    "revoke",
    "serve",
    "set_head",
    "status",
    "token",
    "tokens",
    "unprotect",
    "watch",
    "wsgi_application",
]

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

if TYPE_CHECKING:
    from .api import (
        archive,
        bundle,
        compact,
        delete_branch,
        doctor,
        gc,
        init,
        keygen,
        log,
        login,
        logout,
        one_login,
        open_remote,
        protect,
        quota,
        restore,
        retention,
        set_head,
        status,
        unprotect,
    )
    from .progress import Progress
    from .remote import Remote
    from .reports import (
        Account,
        Amount,
        CompactReport,
        Damage,
        DoctorReport,
        Export,
        GcReport,
        LogEntry,
        RefChange,
        RefStatus,
        RemoteSettings,
        Status,
        TreeEntry,
    )
else:

    def __getattr__(name: str) -> object:
        # On first use only: the helper imports this package for every git command, and needs none of these.
        if name in __all__:
            from importlib import import_module

            for module in ("progress", "reports", "remote", "api"):
                if hasattr(source := import_module(f".{module}", __name__), name):
                    return getattr(source, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AccessDenied",
    "Account",
    "Amount",
    "CompactReport",
    "Damage",
    "DoctorReport",
    "EncryptionError",
    "Export",
    "GcReport",
    "GitError",
    "GitwalError",
    "GitwalWarning",
    "InvalidInput",
    "LogEntry",
    "PathIsDirectory",
    "PathIsFile",
    "PathIsSubmodule",
    "PathNotFound",
    "Progress",
    "RefChange",
    "RefNotFound",
    "RefStatus",
    "Refused",
    "Remote",
    "RemoteDamaged",
    "RemoteNotFound",
    "RemoteSettings",
    "Status",
    "StoreError",
    "StoreUnavailable",
    "TreeEntry",
    "UnsupportedFormat",
    "archive",
    "bundle",
    "compact",
    "delete_branch",
    "doctor",
    "gc",
    "init",
    "keygen",
    "log",
    "login",
    "logout",
    "one_login",
    "open_remote",
    "protect",
    "quota",
    "restore",
    "retention",
    "set_head",
    "status",
    "unprotect",
]

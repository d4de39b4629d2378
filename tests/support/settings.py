"""A home full of the git settings that gitwal's own temporary repositories must not inherit."""

from tests.support.git import run

HOOKS = ("reference-transaction", "post-checkout", "pre-auto-gc", "post-index-change", "post-update")


def fill_home(home):
    """Each hook and the file system monitor would leave a file in the home if they ran."""
    hooks = home / "hooks"
    hooks.mkdir()
    for name in (*HOOKS, "monitor"):
        (hooks / name).write_text(f"#!/bin/sh\ntouch {home}/ran-{name}\n")
        (hooks / name).chmod(0o755)
    (home / "template/refs/heads").mkdir(parents=True)
    (home / "template/refs/heads/broken").write_text("nonsense\n")
    (home / "attributes").write_text("* export-ignore\n")
    settings = {
        "clone.defaultRemoteName": "upstream",
        "clone.rejectShallow": "true",
        "core.attributesFile": home / "attributes",
        "core.fsmonitor": hooks / "monitor",
        "core.hooksPath": hooks,
        "core.sharedRepository": "all",
        "init.templateDir": home / "template",
        "lfs.fetchexclude": "*",
        "pack.packSizeLimit": "1m",
        "remote.origin.partialclonefilter": "blob:none",
        "remote.origin.promisor": "true",
        "remote.origin.tagOpt": "--no-tags",
        "safe.bareRepository": "explicit",
        "transfer.hideRefs": "refs/pull",
    }
    for key, value in settings.items():
        run("git", "config", "--global", key, value)


def contents_of(*folders):
    """Every file's bytes, and every folder, to show that nothing changed."""
    paths = [path for folder in folders for path in folder.rglob("*")]
    return {path: path.read_bytes() if path.is_file() else None for path in paths}

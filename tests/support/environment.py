"""An environment that holds no real credentials, proxies or git settings."""

import os

OUTSIDE = (
    "AWS_",
    "AZURE_",
    "GOOGLE_",
    "CLOUDSDK_",
    "GCE_",
    "IDENTITY_",
    "MSI_",
    "GIT_",
    "GITWAL_",
    "XDG_",
    "DROPBOX_",
    "SSH_",
)
CLOSED_PORT = "http://127.0.0.1:9"
DROPBOX_NOWHERE = dict.fromkeys(("DROPBOX_API_HOST", "DROPBOX_API_CONTENT_HOST"), "127.0.0.1:9")
GIT_CONFIG = """\
[user]
name = Test
email = test@example.invalid
[init]
defaultBranch = main
[protocol]
allow = always
[gc]
auto = 0
[maintenance]
auto = false
[advice]
detachedHead = false
"""


def sealed_environment(home, scripts):
    """Write a git config into `home`, and return the variables for a process that lives there."""
    (home / ".gitconfig").write_text(GIT_CONFIG)
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(OUTSIDE) and not name.lower().endswith("_proxy")
    }
    return kept | {
        "HOME": str(home),
        "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}",
        "LC_ALL": "C.UTF-8",
        "GIT_CONFIG_NOSYSTEM": "1",
        "GIT_TERMINAL_PROMPT": "0",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_ENDPOINT_URL": CLOSED_PORT,
        "AWS_EC2_METADATA_DISABLED": "true",
        "GIT_SSH": "false",
        **DROPBOX_NOWHERE,
    }

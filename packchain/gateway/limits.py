"""The gateway's limits on sizes and times. docs/guides/serve.md lists them for operators."""

MAX_HEADER_BYTES = 32 << 10
MAX_NEGOTIATION_BYTES = 32 << 20
"""For a fetch's wants and haves, and for a push's list of refs."""
MAX_LFS_BATCH_BYTES = 1 << 20
MAX_UPLOAD_BYTES = 5 << 30
"""For a push, and for one LFS file."""
MAX_CHUNK_BYTES = 64 << 20
"""For one chunk of a chunked body, which the web server reads whole."""

MAX_TRANSFERS = 64
MAX_MIRROR_BYTES = 10 << 30
MAX_OPEN_REMOTES = 64

HEADER_SECONDS = 5
IDLE_SECONDS = 60
HOOK_SECONDS = 60
STOP_SECONDS = 30
"""How long the requests under way may go on once the gateway is told to stop."""

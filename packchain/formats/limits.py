"""Limits on stored data, which is untrusted. Each is far above real use; docs/internals/format.md lists them."""

# The number of the format that this release reads and writes.
FORMAT = 1

# The state.
MAX_REFS = 200_000
MAX_NAME_BYTES = 4096
MAX_PATTERNS = 1000
MAX_STATE_BYTES = 64 << 20
MAX_STATE_DEPTH = 6
MAX_STATE_NODES = 10 * MAX_REFS
MAX_STATE_TEXT = 1 << 16
MAX_NUMBER = (1 << 63) - 1
MAX_TIME = 1 << 37  # The year 6325: with any grace added, still a date that Python can print.

# The keyring of a remote with personal keys.
MAX_MEMBERS = 1000
MAX_DATA_KEYS = 10_000

# Stored objects.
MAX_EXPANSION = 128  # How many times its stored size an object's body may be.
MAX_RECORD_BYTES = 96 << 20
MAX_RECORD_NODES = 20 * MAX_REFS
MAX_CHUNK_BYTES = 8 << 20
MAX_PAGES = 1_000_000
MAX_LFS_DEPTH = 64

# Git objects that gitwal reads itself, without git.
MAX_DELTA_DEPTH = 100_000
MAX_DELTA_BYTES = 1 << 30
MAX_DELTA_CHAIN_BYTES = 32 << 30
MAX_PARSED_OBJECT_BYTES = 128 << 20
MAX_TAG_DEPTH = 100
MAX_TREE_DEPTH = 4096
MAX_TREE_ENTRIES = 5_000_000
MAX_TREE_PATH_BYTES = 512 << 20

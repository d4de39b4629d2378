"""How much one page shows, and how long it may take. docs/guides/pages.md lists these for users."""

MAX_TEXT_BYTES = 1 << 20
MAX_TEXT_LINES = 20_000
MAX_PICTURE_BYTES = 10 << 20
MAX_MESSAGE_BYTES = 64 << 10
MAX_SUBJECT_LENGTH = 300

MAX_MARKDOWN_BYTES = 256 << 10
MAX_MARKDOWN_LINK_LENGTH = 4 << 20
"""For all the links of one file together. A few bytes can repeat a long one."""
MARKDOWN_SECONDS = 3

MAX_HIGHLIGHTED_LENGTH = 256 << 10
MAX_HIGHLIGHTED_LINE_LENGTH = 2000
HIGHLIGHT_SECONDS = 10

MAX_DIFF_FILES = 300
MAX_DIFF_BYTES = 2 << 20
MAX_DIFF_LINES = 10_000
MAX_DIFF_LINES_PER_FILE = 2000
MAX_RAW_DIFF_BYTES = 32 << 20

ENTRIES_PER_PAGE = 1000
"""For a folder, and for the list of remotes."""
REFS_PER_PAGE = 100
COMMITS_PER_PAGE = 50
LOG_ENTRIES_PER_PAGE = 30
MAX_CHANGES_PER_LOG_ENTRY = 20

GIT_SECONDS = 20
MIRROR_WAIT_SECONDS = 2
"""How long a request waits for the mirror, before its page says that the mirror is being built."""
MAX_MIRROR_BUILDS = 4

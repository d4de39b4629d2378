"""The contents of the remote `app`."""

import base64

HOSTILE = "<script>document.title='ran'</script><img src=x onerror=alert(1)>"
SUBMODULE_ID = "1234567890" * 4
PNG = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg=="
)
SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">'
    "<script>document.documentElement.id = 'has' + 'run'</script></svg>"
)
README = f"""\
# The *app*

{HOSTILE}

[guide](docs/guide.md#Set-up) [folder](docs) [up](../../../src/main.py#L2) [here](#the-app)
[web](https://example.invalid/) [a](javascript:alert(1)) [b](JaVa&#x53;cript:alert(1)) [c](data:text/html,x)
<vbscript:x> [d](file:///x) [e]( java%0Ascript:x) [f](/\\\\example.invalid)

![logo](logo.png) ![drawing](/drawing.svg) ![far](https://example.invalid/x.png) ![near](//example.invalid/y.png)
[![badge](https://example.invalid/badge.svg)](https://example.invalid/ci) ![inline](data:image/png;base64,AAAA)

| a | b |
|--:|---|
| 1 | 2 |

```python
return "<b>"
```

```"><script>
<i>
```
"""
ODD_NAMES = (
    "a b#c?d&e%2F%41+.txt",
    "<img src=x onerror=alert(1)>",
    "quote\"'\\.txt",
    "line\nbreak",
    "latin-\udce9.txt",
    "日本語.txt",
    "\u202egnp.exe",
    "--all",
    ":(glob)*",
    "info/refs",
    "info/lfs/locks",
    "-/tree/x",
    "git-upload-pack",
)
# Tags make the first two ambiguous, and the branch `main` the third.
ODD_BRANCHES = ("v1.9", "v1.10/src", "refs/heads/main", "feature/x", "<b>\"'&#%", "HEAD", "caf\udce9", "-n")
FILES = {
    "README.md": README,
    "docs/guide.md": "## Set-up\n\n## Set-up\n\n![logo](../logo.png)\n",
    "src/main.py": f'def new():\n    """Two\n    lines."""\n    return "{HOSTILE}"\n',
    "script": "#!/usr/bin/env python3\nimport os\n",
    "logo.png": PNG,
    "drawing.svg": SVG,
    "page.html": f"<!doctype html>{HOSTILE}",
    "data.bin": b"\0\1\2",
    "empty": "",
    "latin.txt": "café\r\nthé\r\n".encode("latin-1"),
    "wide.txt": "wide ✓\n".encode("utf-16"),
    **{f"odd/{name}": f"number {number}\n" for number, name in enumerate(ODD_NAMES)},
}

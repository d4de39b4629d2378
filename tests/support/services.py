"""The systemd units in ops/services, started and stopped as systemd would."""

import configparser
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

UNITS = Path(__file__).parents[2] / "ops" / "services"


@contextmanager
def service(name, replacements, **variables):
    text = (UNITS / f"gitwal-{name}.service").read_text().replace("/opt/gitwal/bin", str(Path(sys.executable).parent))
    for old, new in replacements.items():
        text = text.replace(old, str(new))
    unit = configparser.ConfigParser()
    unit.read_string(text)
    with subprocess.Popen(
        shlex.split(unit["Service"]["ExecStart"]), env={"PATH": "/usr/local/bin:/usr/bin:/bin", **variables}
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == int(unit["Service"].get("SuccessExitStatus", 0))


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

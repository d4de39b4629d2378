"""The entry point of `git-remote-proxy`."""

import os
import signal
import sys
from collections.abc import Sequence

from packchain.errors import GitwalError, InvalidInput
from packchain.system import signals

from .capabilities import CapabilitySwap, needs_protocol_v0, with_protocol_v0
from .command import helper_command
from .log import Log, complain
from .masking import mask_address
from .recorder import Recorder
from .relay import relay
from .settings import read_settings

_CANNOT_START = 2
# As in a shell, the exit status after a signal is this plus its number.
_SIGNAL_BASE = 128
# The user or git caused these, so a helper that dies of one is not reported.
_QUIET_SIGNALS = signals("INT", "QUIT", "PIPE")


def main() -> int:
    """Run the helper behind the proxy, and return the proxy's exit status."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # So that Ctrl-C prints no traceback.
    try:
        return _run(sys.argv)
    except GitwalError as error:
        complain(str(error))
        return _CANNOT_START


def _run(argv: Sequence[str]) -> int:
    if len(argv) not in (2, 3) or argv[1] in ("-h", "--help"):
        raise InvalidInput("git starts this program; run `GIT_PROXY_HELPER=NAME git clone proxy://ADDRESS`")
    settings = read_settings(os.environ)
    command = helper_command(settings.helper, argv)
    program, *arguments = command
    log = Log(settings.log_path)
    log.write("PROXY", " ".join(["running", program, *map(mask_address, arguments)]))
    environment = dict(os.environ)
    if needs_protocol_v0(settings.capabilities):
        environment = with_protocol_v0(environment)
        log.write("PROXY", "the helper gets protocol.version=0, since git is offered no way to connect")

    recorder = Recorder(log.write)
    try:
        status = relay(command, environment, CapabilitySwap(settings.capabilities), recorder)
    finally:
        recorder.close()

    outcome = f"git-remote-{settings.helper} {_describe_exit(status)}"
    log.write("PROXY", outcome)
    if status != 0 and -status not in _QUIET_SIGNALS:
        complain(f"{outcome}; see its own messages and the end of the log")
    return status if status >= 0 else _SIGNAL_BASE - status


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


if __name__ == "__main__":
    sys.exit(main())

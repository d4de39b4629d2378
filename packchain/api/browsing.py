"""Looking at one remote in a browser."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from packchain.errors import RemoteDamaged
from packchain.operations.remote.addresses import locate

from .arguments import Address, local_errors, settings_with
from .sessions import engine_on


def browse(
    remote: Address,
    *,
    open_browser: bool = True,
    on_ready: Callable[[str], None] | None = None,
    log_failure: Callable[[str], None] | None = None,
    key_file: Address | None = None,
) -> None:
    """Serve a remote's pages on loopback, until a `KeyboardInterrupt`.

    `on_ready` gets their address. It holds a secret, and whoever has it can read the remote from this machine.
    `log_failure` gets a line for each request that fails.
    """
    from packchain.gateway import limits
    from packchain.gateway.context import Shared
    from packchain.gateway.hooks import Hooks
    from packchain.gateway.metrics import Metrics
    from packchain.gateway.root import RemoteRoot
    from packchain.gateway.server import run_server
    from packchain.pages.mirror_builds import MirrorBuilds
    from packchain.pages.personal import PersonalApplication, opened_in_browser
    from packchain.pages.routes import require_libraries
    from packchain.pages.site import Site

    require_libraries()
    # A wrong address or key is told at once. Damage is left for the pages to show.
    with suppress(RemoteDamaged), engine_on(remote, key_file) as engine:
        engine.read_refs()

    location = locate(remote)
    settings = settings_with(key_file)
    metrics = Metrics()
    shared = Shared(
        root=RemoteRoot(location, settings, limits.MAX_MIRROR_BYTES, metrics.count_swap),
        hooks=Hooks(None, limits.HOOK_SECONDS),
        metrics=metrics,
        public_url=None,
        log=_discard,
        log_failure=log_failure or _discard,
    )
    application = PersonalApplication(shared, Site(location, settings, MirrorBuilds(), is_personal=True))

    with closing(application), ExitStack() as cleanup:

        def announce(server_url: str) -> None:
            url = f"{server_url}{application.secret}/"
            if on_ready:
                on_ready(url)
            if open_browser:
                with local_errors():
                    cleanup.enter_context(opened_in_browser(url))

        run_server(application, "127.0.0.1", 0, on_listening=announce)


def _discard(line: str) -> None:
    pass

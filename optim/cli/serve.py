"""`spares serve`: the page's server, from printing its address until it is told to end."""

import signal
import sys
import threading
import webbrowser
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from optim.cli import streams
from optim.web.draft import Draft
from optim.web.server import serving


def serve_until_stopped(
    model: Path | None, settings: Mapping[str, Any], port: int, browser: bool
) -> int:
    draft = None if model is None else Draft.on_disk(model, settings)
    # However it is asked to end, the uploads must be removed. Under nohup, a hang-up is no request.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        ending = getattr(signal, name, None)
        if ending and (name != "SIGHUP" or signal.getsignal(ending) != signal.SIG_IGN):
            signal.signal(ending, signal.default_int_handler)
    with suppress(KeyboardInterrupt), serving(draft, port) as address:
        streams.write(sys.stdout, [address])
        streams.say("The page is at that address. Ctrl-C ends it, and removes its uploads.")
        if browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while True:
            threading.Event().wait(1)
    return streams.ANSWER

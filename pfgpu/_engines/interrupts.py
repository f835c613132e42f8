"""Holding Ctrl-C back until a step is whole."""

from __future__ import annotations

import _signal as signal  # `signal` itself takes ten times as long
import threading
from typing import Any

from pfgpu._errors import PACKAGE


class HeldInterrupt:
    """The first Ctrl-C only sets `pending`, to be raised on leaving. A second breaks into other
    code than ours, such as a model's that does not return.
    """

    def __init__(self) -> None:
        self.pending = self._holding = False

    def __enter__(self) -> HeldInterrupt:
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._hold)
            self._holding = True
        return self

    def _hold(self, number: int, frame: Any) -> None:
        if self.pending and not (frame and frame.f_code.co_filename.startswith(PACKAGE)):
            raise KeyboardInterrupt
        self.pending = True

    def __exit__(self, kind: Any, *_: Any) -> None:
        if self._holding:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.pending and kind is None:
            raise KeyboardInterrupt

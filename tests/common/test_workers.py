"""Work on other threads."""

from concurrent.futures import CancelledError
from threading import Event

import pytest

from raterlens.common.progress import progress_bar
from raterlens.common.workers import in_background


def test_leaving_the_block_stops_the_work_in_the_background_and_drops_the_rest():
    begun = Event()

    def endless():
        with progress_bar("", None, False) as report:
            begun.set()
            while True:
                report(0)

    with pytest.raises(KeyboardInterrupt), in_background() as submit:
        running, waiting = submit(endless), submit(endless)
        begun.wait()
        raise KeyboardInterrupt
    assert isinstance(running.exception(), CancelledError)
    assert waiting.cancelled()

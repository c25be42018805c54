"""Signals and processes, whatever pytest was started from and however a test ends."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from sspcx._running import saver


@pytest.fixture(autouse=True)
def usual_signals():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    found = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in found.items():
        signal.signal(number, handler)


@pytest.fixture(autouse=True, scope="module")
def no_other_tests(request):
    """`isolate=True` copies the globals of all the user's modules, which would be all the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(sys.modules):
            if name.startswith("test_") and name != request.module.__name__:
                patch.delitem(sys.modules, name)
        yield


@pytest.fixture
def few_saves(monkeypatch):
    """Save now and then and at the end, as a long run does, and not after each result."""
    monkeypatch.setattr(saver, "_HEAD_START", 0)


@pytest.fixture
def launch(tmp_path):
    """Start a script in `tmp_path`. After the test, it and all that it has started are killed."""
    mark, processes = ("SSPCX_TEST", str(tmp_path)), []

    def launch(script):
        options = {"cwd": tmp_path, "env": dict([*os.environ.items(), mark])}
        command = [sys.executable, "-c", script]
        processes.append(subprocess.Popen(command, start_new_session=True, **options))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()
    for orphan in psutil.process_iter():  # workers may have sessions of their own
        with suppress(psutil.Error):
            if mark in orphan.environ().items():
                orphan.kill()

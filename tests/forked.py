"""Running a script in a fork of a process that has imported sspcx and SciPy, and done no more."""

import multiprocessing
import os
import runpy
import sys


def run_forked(script):
    """Run it in its folder, and return its exit code and what it has printed."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(["sspcx", "scipy.optimize"])
    process = context.Process(target=_as_main, args=[script])
    process.start()
    process.join()
    return process.exitcode, *(script.with_suffix(end).read_text() for end in (".out", ".err"))


def _as_main(script):
    os.chdir(script.parent)
    for descriptor, end in (1, ".out"), (2, ".err"):
        os.dup2(os.open(script.with_suffix(end), os.O_WRONLY | os.O_CREAT), descriptor)
    multiprocessing.set_start_method(None, force=True)
    sys.argv[:] = [str(script)]
    runpy.run_path(str(script), run_name="__main__")

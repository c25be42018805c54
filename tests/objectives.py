"""Objectives for other processes, which would be slow to import a whole test file for them."""

import os
import threading
import time


class SolverError(Exception):
    def __init__(self, code, log):
        super().__init__(f"solver failed with {code}: {log}")
        self.code, self.lock = code, threading.Lock()


def solve(x):
    raise SolverError(3, "bad mesh")


def hangs(x):
    time.sleep(3)


def dies(x):
    os._exit(1)

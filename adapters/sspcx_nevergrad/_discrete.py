"""Dumps of release 0.1 name this class. Its instance is dropped as a dump is read."""


class Discrete:
    pass

"""The suites, one to a file. The command finds them by their file names.

A suite has a docstring, whose first line is listed, and these names:

- `main(args)`, which measures and prints.
- `TINY`, the values that `--tiny` gives to its constants.

It may also have these:

- `Run`, the named tuple that identifies a stored result. With it come the options of `records`.
- `CHOICES`, the names that `--only` takes.
- `add_options(parser)`, for options of its own.
- `TINY_OPTIONS`, the defaults that `--tiny` gives to its options.
- `NEEDS_OUTSIDE_DATA`, which keeps it out of the tiny run of all suites.
"""

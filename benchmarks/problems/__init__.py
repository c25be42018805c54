"""The sets of problems that several suites share."""

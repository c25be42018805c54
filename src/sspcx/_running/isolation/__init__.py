"""`isolate=True`: worker processes that sspcx owns, so that it can end or replace one.

The run (`pool.py`) starts a `supervisor.py` for each, and that starts the `worker.py`. A library's
pool would not do: in one, a death takes other evaluations with it, and leaves programs running.

A worker gets a `parcel.py`: the job, the run's `settings.py`, and `copies.py` of the values in its
`modules.py`, which `updates.py` puts in.
"""

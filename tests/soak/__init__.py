"""Small random problems, judged by a dense oracle and by what must not matter.

`problems.py` draws a problem, `disguise.py` hands it to the package in another unit, order and gauge, and
`exact.py` solves it without the package. `python -m soak --help` says how to run many of them.

A *check* is a function of one `Trial` (`trial.py`). It draws a problem from `trial.random`, calls the package
inside `with trial.product():`, and passes the numbers to `trial.compare`. A module of this folder offers its
checks in a dictionary `CHECKS`, with the share of the cases that each should get; `runs.py` is an example.
"""

"""Results, their tables and their files.

`record.py` holds the data of a result and `result.py` what users do with it. A file passes through
`layout.py` (which member holds what), `tree.py` and `storage.py` (HDF5), and `files.py` (atomic writing).
`one_writer.py` sees to it that the ranks of a run write it only once.
"""

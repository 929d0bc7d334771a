"""Reads arrays from the files of other programs. Nothing is unpickled or evaluated.

`detection.py` lists the formats that state the shape of their array. Any other file is taken for a table of
numbers in text, which `table.py` reads.
"""

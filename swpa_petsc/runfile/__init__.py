"""Run files, and the data files that they name. `docs/run-files.md` describes both for users.

`run.py` reads a run file as a whole, and `document.py` its TOML. `system.py`, `waveform.py`, `times.py`,
`observe.py` and `feedback.py` each turn some of its tables into objects of the library.

Numbers may stand in other files. `formats/` turns such a file into an array, and knows nothing of run files.
`headers.py`, `unit_names.py` and `column_units.py` find what the columns of a table mean and in which units
they are. `matrices.py`, `edges.py` and `series.py` make matrices, waveforms, times and positions of them.

One rule holds throughout: where a file can be read in two ways that give different numbers, it is refused,
and the message names the key that settles the question.
"""

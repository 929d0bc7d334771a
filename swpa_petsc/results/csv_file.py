"""Tables as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[float]]) -> bytes:
    """Return the content of a CSV file with this header and these rows, to twelve digits."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_as_text(name) for name in header])
    writer.writerows([f"{value:.12g}" for value in row] for row in rows)
    return text.getvalue().encode()


def _as_text(name: str) -> str:
    """Return a label on one line, and quoted if a spreadsheet would take it for a formula and run it."""
    name = " ".join(name.splitlines())
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name

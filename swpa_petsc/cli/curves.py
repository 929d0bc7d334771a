"""The frame of `swpa transmission`, `bands` and `iv`, which each write curves as a table and a picture."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from ..linalg.ranks import on_root, shared_out
from ..results.columns import Columns
from ..run.progress import Progress
from .invocation import Invocation
from .messages import note

T = TypeVar("T")


class CurveCommand(Invocation):
    """A call of a command that writes the files `table` and `picture`."""

    def __init__(self, options: Namespace) -> None:
        super().__init__(options)
        self.table: str = options.csv or self.default_name(".csv")
        self.picture: str = options.plot or self.default_name(".png")

    def check_files(self) -> None:
        """Refuse the table or the picture, if it cannot or must not be written."""
        self.check_outputs(table=self.table, picture=self.picture)

    def work_through(
        self, tasks: Sequence[Callable[[], T]], write: Callable[[list[T]], None], task_name: str
    ) -> None:
        """Share the tasks out among the ranks, and have rank 0 `write` their answers.

        After Ctrl-C, a run on a single rank still writes the answers so far. The progress line counts the
        tasks as `task_name`.
        """
        so_far: list[T] = []
        count = len(tasks)
        progress = Progress(self.options.progress, self.world.rank)

        def answer(k: int) -> T:
            """Do task k, and show that it is under way."""
            progress.part(k / count, self.world.size / count, f"{task_name} {k + 1} of {count}")
            so_far.append(tasks[k]())
            return so_far[-1]

        try:
            with progress:
                answers = shared_out(self.world, [partial(answer, k) for k in range(count)])
        except KeyboardInterrupt:
            if so_far and self.world.size == 1:
                note(f"keeping {len(so_far)} of {count}.")
                write(so_far)
            raise
        on_root(self.world, lambda: write(answers))

    def save_table(self, curves: Columns) -> Columns:
        """Write curves in the run file's physical units, and return them in those units."""
        shown = curves.converted(self.file.units)
        shown.save(self.table, overwrite=True)
        return shown

    def print_written(self, summary: str) -> None:
        """Print the last line of the command."""
        print(f"{summary}; wrote {self.table}, {self.picture}")

"""The course of a review: what has been asked and answered, and what to ask next."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfmr.core import limits
from bayesfmr.core.errors import DataError
from bayesfmr.data.classes import Classes, in_order, read_classes
from bayesfmr.methods.classify.guided import Aim, GuidedTask
from bayesfmr.selection.checkpoints import fewest_checked

_LEAST_TEACHING = 2  # rows, since one cannot show two classes
_BATCHES = 5  # parts of the teaching; more learn a little faster, and make the user wait more often


@dataclass(eq=False)
class Inquiry:
    """Rows are positions in the table. An answer of None says that the row cannot be judged."""

    task: GuidedTask
    budget: int
    known: dict[int, Any] = field(default_factory=dict)
    asked: list[int] = field(default_factory=list)
    answers: dict[int, Any] = field(default_factory=dict)
    aim: Aim | None = None

    @property
    def pending(self) -> list[int]:
        return [row for row in self.asked if row not in self.answers]

    @property
    def done(self) -> bool:
        return self.aim is not None and not self.pending

    def classes(self) -> Classes:
        """Of all the rows, with the names in their order."""
        given, table = self.known | self.answers, self.task.table
        rows, codes = np.array(sorted(given), dtype=np.int64), np.full(len(table.index), -1)
        if not any(name is not None for name in given.values()):
            return Classes(codes, [])
        names = np.fromiter((given[row] for row in rows), object)
        found = in_order(read_classes("the answers", names, table.take(rows)))
        codes[rows] = found.codes
        return found._replace(codes=codes)

    def present_task(self) -> GuidedTask:
        codes = self.classes().codes
        unjudged = tuple(row for row in self.known | self.answers if codes[row] < 0)
        return self.task.answered(codes, unjudged, self.aim)

    def check_budget(self) -> None:
        """Refuse one that can label no row."""
        task = self.present_task()
        classes, free = int(task.codes.max()) + 1, int(task.free.sum())
        calibrating = fewest_checked(task.alpha) * (max(classes, 2) if task.per_class else 1)
        least = calibrating + _LEAST_TEACHING * (classes < 2)
        if self.budget < least:
            each = " for each class" * task.per_class
            raise ValueError(
                f"a budget of {self.budget:,} answers cannot reach alpha = {task.alpha:g}{each}. "
                f"The least that can is {least}, and about {5 * (calibrating + 1)} is a good start"
            )
        if self.budget >= free:
            raise DataError(
                f"a budget of {self.budget:,} answers leaves none of the {free:,} usable unchecked "
                "rows to label: give a smaller one, or simply check them all"
            )

    def calibrating_rows(self, classes: int) -> int:
        """How much of the budget is kept from teaching, once so many classes have turned up.

        That is half of all the checked rows. It is less while there is nothing to tell apart, and
        more if each of many classes needs its own.
        """
        alpha, groups = self.task.alpha, max(classes, 2) if self.task.per_class else 1
        least = fewest_checked(alpha) * min(groups, 2)
        if classes < 2 and self.asked:
            return least
        half = math.ceil((self.budget + len(self.known)) / 2)
        by_class = min(groups * (fewest_checked(alpha) + 1), self.budget - self._batch)
        most = self.budget - _LEAST_TEACHING * (classes < 2)
        return min(max(half, by_class, least), most)

    @property
    def _batch(self) -> int:
        return math.ceil(self.budget / 2 / _BATCHES)

    def advance(self) -> bool:
        """Choose the next rows, if all are answered and some are left. Says whether it did."""
        if self.pending or self.aim is not None:
            return False
        task = self.present_task()
        classes = len(np.setdiff1d(task.codes[task.data.fitted], [-1]))
        if classes >= limits.CLUSTERS:
            raise DataError(f"the answers hold {classes:,} classes: group the rare ones")
        left = self.budget - len(self.asked)
        if (teaching := left - self.calibrating_rows(classes)) > 0:
            # Rows that were picked by hand may have missed whole parts of the table.
            explore = classes < 2 or not self.asked
            rows = task.teaching_rows(min(teaching, self._batch * (1 + explore)), explore)
        elif not classes:
            raise DataError("none of the rows could be judged: give the class of some with tell()")
        else:
            self.aim = task.aimed(left)
            rows = self.aim.calibrating
        self.asked += task.data.fitted[rows].tolist()
        return True

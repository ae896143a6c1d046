"""An optimiser's trials: which are outstanding, and which is the best."""

from __future__ import annotations

from collections.abc import Iterator

from .checks import whole_number
from .history import History
from .trial import Trial


class TrialLog:
    """The trials by number. Each one that is stored also goes into `history`."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._trials: list[Trial] = []
        self.pending: set[int] = set()
        self.orphans: set[int] = set()
        """Those that were pending when the search was saved, so their workers may be gone."""
        self.best: Trial | None = None

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self._trials)

    def __getitem__(self, number: int) -> Trial:
        return self._trials[number]

    def store(self, trial: Trial) -> None:
        """Append the next trial, or replace a pending one."""
        self._trials[trial.number : trial.number + 1] = [trial]
        self._history.record(trial)
        if trial.state == "pending":
            self.pending.add(trial.number)
            return
        self.pending.discard(trial.number)
        self.orphans.discard(trial.number)
        if trial.can_be_best:
            rivals = [trial] if self.best is None else [self.best, trial]
            self.best = min(rivals, key=lambda t: (t.losses(self._history.directions), t.number))

    def outstanding(self, trial: Trial | int) -> Trial:
        """The pending trial that a user names."""
        number = trial.number if isinstance(trial, Trial) else whole_number("trial", trial)
        if not 0 <= number < len(self._trials):
            raise ValueError(f"Trial {number} was not asked for. Use `add` for other results.")
        if number not in self.pending:
            raise ValueError(
                f"Trial {number} was already told. Outstanding: {sorted(self.pending)}."
            )
        return self._trials[number]

    def adopt_orphan(self) -> Trial:
        """The earliest, which is handed out again."""
        self.orphans.remove(number := min(self.orphans))
        return self._trials[number]

"""Watch one of Pymanopt's loops, and stop it, through the problem that it is given."""

from typing import Any


class StopRun(Exception):
    """Raised by a watcher, to leave the loop. Watchers nest, so it says whose it is."""

    def __init__(self, watcher: object, point: Any = None) -> None:
        super().__init__()
        self.watcher, self.point = watcher, point


class ProblemView:
    """A problem with some of its functions replaced."""

    def __init__(self, problem: Any, **replacements: Any) -> None:
        vars(self).update(replacements, _problem=problem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

"""Conjugate gradients with a periodic restart."""

from typing import Any

from pymanopt.optimizers import ConjugateGradient

from ..validation import as_count


class RestartedConjugateGradient(ConjugateGradient):
    """Pymanopt's `ConjugateGradient`, with β = 0 after every `restart_every` steps.

    Args:
        restart_every: The period μ. 1 gives steepest descent.
        beta_rule: Any of Pymanopt's rules.
        line_searcher: None gives Pymanopt's default. The paper's R-CG takes
            `BarzilaiBorweinLineSearcher(gradient=problem.riemannian_gradient)`.
        **options: The other arguments of `ConjugateGradient`.

    Raises:
        ValueError: If `restart_every` is not a positive integer, or the rule is unknown.
    """

    def __init__(
        self,
        *,
        restart_every: int = 5,
        beta_rule: str = "FletcherReeves",
        line_searcher: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(beta_rule=beta_rule, line_searcher=line_searcher, **options)
        self._restart_every = as_count(restart_every, "restart_every")
        self._iteration = 0
        self._beta_without_restart: Any = self._beta_update
        self._beta_update: Any = self._beta_with_restart

    def _check_stopping_criterion(self, *, iteration: int = -1, **state: Any) -> Any:
        # This is the one place where Pymanopt's loop tells which step it is on.
        self._iteration = iteration
        return super()._check_stopping_criterion(iteration=iteration, **state)

    def _beta_with_restart(self, **state: Any) -> float:
        if self._iteration % self._restart_every == 0:
            return 0.0
        return self._beta_without_restart(**state)

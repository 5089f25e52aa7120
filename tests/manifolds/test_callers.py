"""A method's answer depends on its arguments, not on who calls it or how often."""

import inspect
import pickle

import numpy as np
import pymanopt
import pytest
from pymanopt import optimizers
from pymanopt.manifolds import Product

from pymanopt_spst import SymplecticGroup, SymplecticStiefel
from pymanopt_spst.geometry import frame
from pymanopt_spst.problems import nearest_problem

from ..helpers import assert_close

FAR = np.diag([-20.0, -0.05])  # beyond the first shot from the identity


def answers(M):
    try:
        distance = M.dist(np.eye(2), FAR)
    except np.linalg.LinAlgError:
        distance = -1
    step = np.array([[0, 3.0], [0, 0]])
    V = M.retraction(np.eye(2), step)
    return [distance, *V.ravel(), *M.transport(np.eye(2), V, step).ravel()]


@pytest.mark.parametrize("place", ["cost", "preconditioner", "subclass"])
def test_code_inside_a_run_gets_the_direct_answer(place):
    M, seen = SymplecticGroup(1, seed=0), []

    def look(where):
        if where == place and not seen:
            seen.append(answers(M))

    class Swarm(optimizers.ParticleSwarm):
        def _check_stopping_criterion(self, **state):
            look("subclass")
            return super()._check_stopping_criterion(**state)

    cost = pymanopt.function.autograd(M)(lambda U: look("cost") or (U**2).sum())
    problem = pymanopt.Problem(
        M, cost, preconditioner=lambda U, X: look("preconditioner") or X
    )
    optimizer = optimizers.ConjugateGradient if place == "preconditioner" else Swarm
    optimizer(max_iterations=1, verbosity=0).run(problem)
    assert seen == [answers(M)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Pymanopt divides 0 by 0
def test_a_copy_of_trust_regions_at_the_minimum():
    module = {"__name__": "a_copy"}
    exec(inspect.getsource(optimizers.trust_regions), module)
    problem = nearest_problem(SymplecticGroup(2), np.eye(4))
    result = module["TrustRegions"](verbosity=0).run(problem, initial_point=np.eye(4))
    assert np.array_equal(result.point, np.eye(4))


@pytest.mark.parametrize("transport", ["projection", "differentiated"])
def test_one_instance_many_times_in_a_product(rng, monkeypatch, transport):
    count, factorisations, thin_qr = 12, [], frame.thin_qr
    monkeypatch.setattr(frame, "thin_qr", lambda U: factorisations.append(1) or thin_qr(U))
    targets = rng.standard_normal((count, 10, 2))
    start = [SymplecticStiefel(5, 1, seed=i).random_point() for i in range(count)]

    def run(factors):
        factorisations.clear()
        manifold = Product(factors)

        @pymanopt.function.autograd(manifold)
        def cost(*point):
            return sum(((U - A) ** 2).sum() for U, A in zip(point, targets, strict=True))

        optimizer = optimizers.ConjugateGradient(max_iterations=20, verbosity=0)
        result = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start)
        return result.point, len(factorisations)

    many, expected = run([SymplecticStiefel(5, 1, transport=transport) for _ in targets])
    one, found = run([SymplecticStiefel(5, 1, transport=transport)] * count)
    assert np.array_equal(one, many)
    assert found <= expected + 2 * count


class Labelled(SymplecticGroup):
    def __init__(self, label):
        super().__init__(2, retraction="sr", seed=0)
        self.metric = label


def test_a_pickle_holds_arguments_and_a_subclass_keeps_its_own():
    manifold = Labelled("mine")
    stored = pickle.dumps(manifold)
    twin = pickle.loads(stored)
    assert b"geometry" not in stored
    assert (type(twin), twin.metric, str(twin)) == (Labelled, "mine", str(manifold))
    assert_close(twin.random_point(), manifold.random_point())

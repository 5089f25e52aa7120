"""The paper's formulas, dense and literal, with its misprints corrected.

Nothing here is shared with the package. Every function forms 2n x 2n arrays freely.
"""

from functools import cache

import numpy as np
import scipy.linalg
from numpy.linalg import inv, solve
from pymanopt.manifolds.manifold import Manifold


@cache
def J(size):
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(size // 2))


def plus(U):
    return J(U.shape[1]).T @ U.T @ J(len(U))


def cay(X):
    identity = np.eye(len(X))
    return solve(identity - X, identity + X)


def lift(U, Delta):
    Jn, G_inv = J(len(U)), inv(U.T @ U)
    projector = np.eye(len(U)) - Jn.T @ U @ G_inv @ (U.T @ Jn)
    return Delta @ G_inv @ U.T + Jn @ U @ G_inv @ (Delta.T @ projector @ Jn)


def inner(U, X, Y):
    Jn, G_inv = J(len(U)), inv(U.T @ U)
    weight = np.eye(len(U)) - 0.5 * Jn.T @ U @ G_inv @ (U.T @ Jn)
    return np.trace(X.T @ weight @ Y @ G_inv)


def projection(U, V):
    return V - 0.5 * plus(U.T) @ inv(plus(U.T @ U)) @ (plus(V) @ U + plus(U) @ V)


def gradient(U, E):
    JU = J(len(U)) @ U
    return E @ (U.T @ U) + JU @ (E.T @ JU)


def gradient_derivative(U, E, H, Delta):
    JU, JDelta = J(len(U)) @ U, J(len(U)) @ Delta
    return (
        H @ (U.T @ U)
        + E @ (Delta.T @ U + U.T @ Delta)
        + JDelta @ (E.T @ JU)
        + JU @ (H.T @ JU + E.T @ JDelta)
    )


def christoffel(U, A, B):
    def quadratic(Delta):
        Omega = lift(U, Delta)
        return -(Omega - Omega.T) @ (Delta + Omega.T @ U) - Omega.T @ (Omega.T @ U)

    a, b = np.linalg.norm(A), np.linalg.norm(B)
    return a * b / 4 * (quadratic(A / a + B / b) - quadratic(A / a - B / b))


def hessian(U, E, H, Delta):
    return gradient_derivative(U, E, H, Delta) + christoffel(U, gradient(U, E), Delta)


def projected_hessian(U, E, H, Delta):
    return projection(U, gradient_derivative(U, E, H, Delta))


def exp(U, Delta):
    Omega = lift(U, Delta)
    return scipy.linalg.expm(Omega - Omega.T) @ (scipy.linalg.expm(Omega.T) @ U)


def geodesic_cayley(U, Delta):
    Omega = lift(U, Delta)
    return cay((Omega - Omega.T) / 2) @ (cay(Omega.T / 2) @ U)


def lifted_cayley(U, Delta):
    return cay(lift(U, Delta) / 2) @ U


def oblique_lift(U, Delta):
    weight = np.eye(len(U)) - U @ plus(U) / 2
    return weight @ Delta @ plus(U) - U @ plus(Delta) @ weight


def cayley(U, Delta):
    return cay(oblique_lift(U, Delta) / 2) @ U


def sr(U, Delta):
    S, k, Jn = U + Delta, U.shape[1] // 2, J(len(U))
    for j in range(k):
        for i in range(j):
            done = S[:, [i, k + i]]
            S[:, [j, k + j]] -= done @ plus(done) @ S[:, [j, k + j]]
        product = S[:, j] @ Jn @ S[:, k + j]
        S[:, [j, k + j]] *= np.array([1, np.sign(product)]) / np.sqrt(abs(product))
    return S


def cay_derivative(X, Y):
    resolvent = inv(np.eye(len(X)) - X)
    return 2 * resolvent @ Y @ resolvent


def geodesic_cayley_derivative(U, Delta, Xi):
    A, B = lift(U, Delta) / 2, lift(U, Xi) / 2
    first = cay_derivative(A - A.T, B - B.T) @ (cay(A.T) @ U)
    return first + cay(A - A.T) @ (cay_derivative(A.T, B.T) @ U)


def lifted_cayley_derivative(U, Delta, Xi):
    return cay_derivative(lift(U, Delta) / 2, lift(U, Xi) / 2) @ U


def cayley_derivative(U, Delta, Xi):
    return cay_derivative(oblique_lift(U, Delta) / 2, oblique_lift(U, Xi) / 2) @ U


def multiplier(U, V):
    product = (J(len(U)) @ U).T @ V
    return scipy.linalg.solve_continuous_lyapunov(U.T @ U, product - product.T)


def euclidean_projection(U, V):
    return V - J(len(U)) @ U @ multiplier(U, V)


def euclidean_hessian(U, E, H, Delta):
    return euclidean_projection(U, H - J(len(U)) @ Delta @ multiplier(U, E))


def horizontal_projection(U, V):
    """Remove the vertical part by least squares over a basis of Hamiltonian matrices."""
    m = U.shape[1]
    units = [np.outer(a, b) for i, a in enumerate(np.eye(m)) for b in np.eye(m)[: i + 1]]
    basis = [U @ J(m) @ (unit + unit.T) for unit in units]
    tangent = projection(U, V)
    gram = [[inner(U, a, b) for b in basis] for a in basis]
    weights = solve(gram, [inner(U, a, tangent) for a in basis])
    return tangent - np.tensordot(weights, basis, 1)


class DenseSymplecticStiefel(Manifold):
    """The formulas above, as far as Pymanopt's trust regions needs them."""

    def __init__(self, n, k):
        super().__init__("Dense symplectic Stiefel manifold", (4 * n - 2 * k + 1) * k)

    inner_product = staticmethod(inner)
    projection = to_tangent_space = staticmethod(projection)
    euclidean_to_riemannian_gradient = staticmethod(gradient)
    euclidean_to_riemannian_hessian = staticmethod(hessian)
    retraction = staticmethod(geodesic_cayley)
    zero_vector = staticmethod(np.zeros_like)
    random_point = random_tangent_vector = None

    def norm(self, point, tangent_vector):
        return np.sqrt(inner(point, tangent_vector, tangent_vector))

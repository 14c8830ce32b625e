"""Inertia on a network and its derivatives, against the definition and finite differences."""

import numpy as np
import pytest

from pp_inertia.market.couplings.network import Network
from pp_inertia.market.couplings.profiles import NetworkProfiles
from pp_inertia.market.couplings.wide import Factorisation, Wide

STEP = 1e-5


@pytest.fixture
def wide():
    """Five nodes and four sites, with one power step and two trips."""
    rng = np.random.default_rng(0)
    v = rng.dirichlet(np.ones(5), 4).T
    a = rng.dirichlet(np.ones(5), 3).T
    d = rng.normal(size=(5, 3))
    d[:, 0] = 0.0
    return Wide(np.diag(rng.uniform(1, 3, 5)), v, a, d, np.array([0.0, 0.3, 0.2]))


def defined_inertia(wide, placed):
    """min xᵀMx such that aᵀx = 1 and dᵀx = 0, less what is lost."""
    mass = wide.mass + (wide.v * placed) @ wide.v.T
    minima = []
    for a, d in zip(wide.a.T, wide.d.T, strict=True):
        constraints = np.array([a, d] if d.any() else [a])
        minima.append(np.linalg.inv(constraints @ np.linalg.solve(mass, constraints.T))[0, 0])
    return np.array(minima) - wide.lost


def derivative(function, at):
    return np.array([(function(at + step) - function(at - step)) / (2 * STEP) for step in STEP * np.eye(len(at))])


@pytest.mark.parametrize("profiles", [False, True])
def test_the_expansion_has_the_derivatives_of_the_definition(wide, profiles):
    coupling = Network.of(np.diag(wide.mass), wide.v, wide.a, wide.d, wide.lost)
    weights = np.array([[0.5, 0.5, 0.0], [0.1, 0.3, 0.6], [0.0, 0.2, 0.8]])
    if profiles:
        coupling = NetworkProfiles(coupling, weights)

    def defined(placed):
        inertia = defined_inertia(wide, placed)
        return 1 / (weights @ (1 / inertia)) if profiles else inertia

    placed = np.array([2.0, 0.5, 1.0, 3.0])
    multiplier = np.array([1.0, 0.0, 2.0])
    here = coupling.expand(placed)
    hessian = derivative(lambda at: coupling.worth(at, multiplier), placed)
    assert here.inertia == pytest.approx(defined(placed), rel=1e-12)
    assert here.gradient == pytest.approx(derivative(defined, placed), abs=1e-8)
    assert here.curvature(multiplier)(np.arange(4)) == pytest.approx(-hessian, abs=1e-8)


@pytest.mark.parametrize("stored", [False, True])
def test_a_change_to_a_factorisation_gives_the_definition(wide, stored):
    factorisation = Factorisation(wide, np.array([2.0, 0.0, 1.0, 3.0]))
    if stored:
        factorisation.store_site_products()
    sites = np.array([1, 3])
    change = np.array([0.5, -2.0])
    after = np.array([2.0, 0.5, 1.0, 1.0])
    multiplier = np.array([1.0, 0.0, 2.0])
    inertia = factorisation.network(sites, change).inertia(np.zeros(2))
    worth = derivative(lambda at: defined_inertia(wide, at), after) @ multiplier
    assert inertia == pytest.approx(defined_inertia(wide, after), rel=1e-12)
    assert factorisation.worth(sites, change, multiplier) == pytest.approx(worth, abs=1e-8)

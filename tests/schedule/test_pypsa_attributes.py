"""Every attribute of the installed PyPSA is classified, so that one that it gains cannot be overlooked."""

import re
import warnings

import pytest

READ = """
    name bus bus# sign active build_year lifetime committable status p p# p_set p_min_pu p_max_pu
    p_nom p_nom_opt p_nom_extendable p_nom_mod e_nom e_nom_opt e_nom_extendable e_nom_mod delay delay#
"""
"""Of components with power. A # stands for the number of a port."""
IN_THE_RESULTS = """
    p_nom_min p_nom_max p_nom_set e_nom_min e_nom_max e_nom_set p_init e_sum_min e_sum_max
    marginal_cost marginal_cost_quadratic marginal_cost_storage spill_cost capital_cost overnight_cost fom_cost
    discount_rate start_up_cost shut_down_cost stand_by_cost length terrain_factor
    min_up_time min_down_time up_time_before down_time_before
    ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down
    efficiency efficiency# rate# cyclic_delay cyclic_delay# efficiency_store efficiency_dispatch standing_loss inflow
    max_hours p_dispatch_set p_store_set state_of_charge_initial state_of_charge_initial_per_period state_of_charge_set
    cyclic_state_of_charge cyclic_state_of_charge_per_period
    e_min_pu e_max_pu e_initial e_initial_per_period e_cyclic e_cyclic_per_period e_set
"""
"""Inputs that act only through the power, the status and the capacity that PyPSA finds."""
OTHER_RESULTS = """
    start_up shut_down p_dispatch p_store state_of_charge spill e mu_upper mu_lower mu_p_set mu_ramp_limit_up
    mu_ramp_limit_down mu_state_of_charge_set mu_energy_balance marginal_price
"""
LABELS = "type carrier weight location"
REACTIVE = "control q_set q"
"""The net has its own reactive power and voltages, which an optimisation does not decide."""

BRANCH_READ = "name bus# active build_year lifetime s_nom_extendable s_nom_opt"
BRANCH_OF_THE_NET = """
    model x r g b num_parallel tap_ratio tap_side tap_position phase_shift s_nom s_nom_mod s_nom_min s_nom_max s_nom_set
    s_max_pu v_ang_min v_ang_max sub_network p# q# x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff
"""
BUS_READ = "name carrier unit"
BUS_OF_THE_NET = "v_nom x y v_mag_pu_set v_mag_pu_min v_mag_pu_max generator sub_network p v_mag_pu v_ang"
SHUNT_OF_THE_NET = "name bus g b sign p q g_pu b_pu active"
"""An optimisation leaves shunts out."""

WITHOUT_EFFECT = [IN_THE_RESULTS, OTHER_RESULTS, LABELS, REACTIVE]
CLASSES = {
    **{
        kind: [READ, *WITHOUT_EFFECT]
        for kind in ("generators", "storage_units", "stores", "loads", "links", "processes")
    },
    "lines": [BRANCH_READ, BRANCH_OF_THE_NET, *WITHOUT_EFFECT],
    "transformers": [BRANCH_READ, BRANCH_OF_THE_NET, *WITHOUT_EFFECT],
    "buses": [BUS_READ, BUS_OF_THE_NET, *WITHOUT_EFFECT],
    "shunt_impedances": [SHUNT_OF_THE_NET],
}
WITHOUT_POWER = {"carriers", "global_constraints", "line_types", "transformer_types", "shapes", "sub_networks"}
"""These components are at no bus."""


@pytest.fixture(scope="module")
def network():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pypsa

        return pypsa.Network()


def test_every_kind_of_component_is_classified(network):
    assert {each.list_name for each in network.components.values()} == CLASSES.keys() | WITHOUT_POWER


@pytest.mark.parametrize("kind", CLASSES)
def test_every_attribute_is_classified(network, kind):
    attributes = {re.sub(r"\d+$", "#", name) for name in network.components[kind].defaults.index}
    assert "name" in attributes
    assert attributes - set(" ".join(CLASSES[kind]).split()) == set()


def test_every_weighting_is_classified(network):
    assert set(network.snapshot_weightings) == {"objective", "generators", "stores"}
    assert set(network.investment_period_weightings) == {"objective", "years"}

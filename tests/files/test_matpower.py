"""MATPOWER cases, against the equations of MATPOWER's manual."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from nets import assumes
from scipy.io import savemat

import pp_inertia as ppi


def bus(number, kind, p=0, q=0, kv=220, bs=0):
    return [number, kind, p, q, 0, bs, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen(at, p=50, mbase=100, on=1, most=200, least=0, vg=1.0, q=80):
    return [at, p, 5, q, -q, vg, mbase, on, most, least]


def branch(start, end, x=0.05, b=0.0, ratio=0, angle=0, on=1, r=0.004):
    return [start, end, r, x, b, 250, 0, 0, ratio, angle, on]


SMALL = {
    "bus": [bus(10, 3), bus(30, 2), bus(20, 1, 120, 30)],
    "gen": [gen(10), gen(30)],
    "branch": [branch(10, 20), branch(20, 30)],
}


def text(more="", **tables):
    lines = ["function mpc = mine", "mpc.baseMVA = 100;"]
    for name, rows in (SMALL | tables).items():
        lines += [f"mpc.{name} = [", *(" ".join(map(str, row)) + ";" for row in rows), "];"]
    return "\n".join([*lines, more])


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "mine.m").write_bytes(content.encode())
        return ppi.load_grid(tmp_path / "mine.m", f_hz=60)

    return load


def machines(net):
    units = ppi.unit_data(net)
    return units.assign(inertia_mws=units.h_s * units.sn_mva)


def solve(net):
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    return net.res_bus.set_index(net.bus.case_number)


def taken_mva(result, buses, branches):
    """What the branches and shunts take from each bus at these voltages."""
    volts = result.vm_pu * np.exp(1j * np.radians(result.va_degree))
    amps = pd.Series({row[0]: 1j * row[5] / 100 * volts[row[0]] for row in buses})
    for start, end, r, x, b, _, _, _, ratio, angle, on in branches:
        if not on:
            continue
        tap = (ratio or 1) * np.exp(1j * np.radians(angle))
        inner = volts[start] / tap
        series = (inner - volts[end]) / complex(r, x)
        amps[start] += (series + 0.5j * b * inner) / tap.conjugate()
        amps[end] += 0.5j * b * volts[end] - series
    return 100 * volts * np.conj(amps)


@pytest.mark.parametrize("kv", [(220, 220, 220), (380, 20, 110), (20, 380, 110), (0, 0, 0), (0, 110, 0)])
def test_the_power_flow_solves_the_case(load, kv):
    buses = [bus(10, 3, kv=kv[0]), bus(30, 2, -15, 4, kv[1]), bus(20, 1, 120, 30, kv[2], bs=12)]
    branches = [
        branch(10, 20, b=0.1),
        branch(10, 20, on=0),
        branch(20, 30, b=0.06, ratio=1.07, angle=4),
        branch(30, 10, b=-0.03, ratio=0.94),
        branch(30, 10, b=0.4, ratio=0.9, on=0),
        branch(10, 30, x=-0.9, angle=-3, r=-0.01),
    ]
    units = [gen(10, vg=1.02), gen(30, vg=0.95), gen(30, 10, vg=1.01), gen(20, 7), gen(20, on=-1)]
    result = solve(load(text(bus=buses, gen=units, branch=branches)))
    taken = taken_mva(result, buses, branches)
    assert (taken[20], taken[30].real) == pytest.approx((7 + 5j - 120 - 30j, 50 + 10 + 15), abs=1e-5)
    assert result.vm_pu[[10, 30]].tolist() == pytest.approx([1.02, 1.01])


def test_buses_keep_their_numbers_and_names(load):
    net = load(text("mpc.bus_name = {'50% a;b'; 'O''Hare ]'; \"x ... #\"};\nmpc.gen_name = {'G1' 'CT'; 'G2' 'ST'};"))
    assert net.bus.case_number.to_dict() == {9: 10, 29: 30, 19: 20}
    assert net.bus.case_number.dtype.kind == "i"
    assert net.bus.name.tolist() == ["50% a;b", "O'Hare ]", "x ... #"]
    assert (net.ext_grid.name[0], net.gen.name[0]) == ("G1", "G2")


@assumes
@pytest.mark.parametrize(
    ("unit", "sn_mva"),
    [
        ({"mbase": 240}, 240),
        ({"mbase": 100, "most": 40, "p": 30}, 40),
        ({"mbase": 150}, 200),
        ({"mbase": 0}, 200),
        ({"mbase": 5000}, 200),
        ({"mbase": 700, "most": 9999}, 700),
        ({"most": "Inf"}, 50),
        ({"p": 230}, 230),
    ],
)
def test_every_machine_is_rated_alike(load, unit, sn_mva):
    units = machines(load(text(gen=[gen(at, **unit) for at in (10, 30, 30, 20)])))
    assert sorted(units.et) == ["ext_grid", "gen", "sgen", "sgen"]
    assert units.inertia_mws.tolist() == pytest.approx([4.2 * sn_mva] * 4)


@assumes
def test_a_slack_without_a_size_is_no_stiff_bus(load):
    with pytest.warns(ppi.InertiaWarning, match=r"row 1 \(bus 10\): a slack with no rating"):
        net = load(text(gen=[gen(10, p=0, most="Inf")]))
    assert machines(net).inertia_mws.tolist() == [420]


@assumes
@pytest.mark.parametrize(
    ("fuel", "kind", "word", "h_s"),
    [
        ("ng", "UN", "gas", 4.2),
        ("nuclear", "ST", "nuclear", 5.9),
        ("hydro", "PS", "pumped", 3.5),
        ("Lignite", "", "Lignite", 3.8),
        ("other", "W2", "wind", 0),
        ("ess", "ES", "battery", 0),
        ("solar", "ST", "steam", 4.2),
        ("unknown", "HY", "hydro", 3.7),
        ("dl", "UN", "dispatchable load", 0),
    ],
)
def test_fuels_and_types(load, fuel, kind, word, h_s):
    column = f"{fuel!r};" * 3
    row = f"{kind!r} " * 3
    more = "mpc.genfuel = {" + column + "};\nmpc.gentype = {" + row + "}';"
    units = machines(load(text(more, gen=[gen(10), gen(30), gen(30)])))
    assert units.type.tolist() == [word] * 3
    assert units.inertia_mws.tolist() == pytest.approx([200 * h_s] * 3)


@assumes
def test_an_unknown_fuel_is_kept_and_counts_as_a_machine(load):
    with pytest.warns(ppi.InertiaWarning, match=r"row 2 \(bus 20\): a unit of unknown type \(zq\)"):
        net = load(text("mpc.genfuel = {'coal', 'zq'};", gen=[gen(10), gen(20)]))
    assert (net.ext_grid.type[0], net.sgen.type[0]) == ("coal", "zq")
    assert machines(net).inertia_mws.tolist() == pytest.approx([840, 840])


@assumes
def test_limits_tell_condensers_and_loads(load):
    net = load(text(gen=[gen(10), gen(30, 0, mbase=90, most=0), gen(20, -20, most=0, least=-20), gen(20, 0, most=0)]))
    units = machines(net).set_index("et").loc[["gen", "sgen"]]
    assert units.inertia_mws.tolist() == pytest.approx([4.2 * 90, 0, 4.2 * 80])
    assert units.droop_percent.isna().all()


def test_a_status_moves_only_the_unit_that_takes_over(load):
    units = [gen(40, 1), gen(10, on=0), gen(10, vg=1.03), gen(30, 2, on=0), gen(30, 3, vg=1.02), gen(30, 4, vg=1.02)]
    net = load(text(bus=[*SMALL["bus"], bus(40, 4, 9)], gen=units, branch=[*SMALL["branch"], branch(20, 40, b=1)]))
    assert net.ext_grid.in_service.tolist() == [False, True]
    assert net.gen[["p_mw", "in_service"]].to_numpy().tolist() == [[2, False], [1, False], [3, True]]
    assert net.sgen.p_mw.to_dict() == {2: 4}
    assert net.line.in_service.tolist() == [True, True, False]
    assert solve(net).vm_pu[[10, 30]].tolist() == pytest.approx([1.03, 1.02])


def test_the_first_pv_bus_stands_in_for_a_dead_reference(load):
    with pytest.warns(ppi.InertiaWarning, match=r"row 2 \(bus 30\): no generator runs on a type 3 bus"):
        net = load(text(gen=[gen(10, on=0), gen(30)]))
    assert solve(net).p_mw[30] == pytest.approx(-120, abs=1)


@assumes
def test_a_branch_without_impedance_ties_its_buses(load):
    with pytest.warns(ppi.InertiaWarning, match="mpc.branch row 1: x is 0"):
        net = load(text(branch=[branch(10, 20, x=0, r=0), branch(20, 30)]))
    assert ppi.reduce_network(net).laplacian.iloc[0, 0] == pytest.approx(100 / 0.05, rel=1e-4)


@pytest.mark.parametrize("sent", [40, -40, 0])
def test_dclines(load, sent):
    links = [[10, 20, on, sent, 0, 0, 0, 1.01, 0.99, -90, 90, "-Inf", "Inf", -50, 50, 1, 0.05] for on in (1, 0)]
    result = solve(load(text(dcline=links)))
    taken = taken_mva(result, SMALL["bus"], SMALL["branch"])
    assert taken[20].real == pytest.approx(sent - 1 - 0.05 * sent - 120)
    assert result.vm_pu[[10, 20]].tolist() == pytest.approx([1.01, 0.99])


def test_a_dc_grid_whose_infeeds_would_be_missed_is_refused(load):
    with pytest.raises(ppi.InputError, match="mpc.convdc cannot be read, and N-1 would miss its infeeds"):
        load(text(convdc=[[1, 10, 1, 1, -60, -40]]))


def test_a_dcline_that_runs_backwards_is_limited_by_pmin(load):
    net = load(text(dcline=[[10, 20, 1, -40, 0, 0, 0, 1, 1, -60, 90, -50, 50, -50, 50, 1, 0.05]]))
    assert net.dcline.from_bus[0] == 19
    assert net.dcline.max_p_mw[0] == pytest.approx(58)  # Pt = −60 − 1 + 0.05·60


def test_reactive_costs_are_kept_and_cubic_ones_left_out(load):
    active = [[2, 0, 0, 4, 1, 2, 3, 4], [2, 0, 0, 4, 0, 2, 3, 4]]
    reactive = [[2, 0, 0, 4, 1, 5, 6, 7], [2, 0, 0, 2, 6, 7, 0, 0]]
    net = load(text(gencost=active + reactive))
    columns = ["et", "cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur", "cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"]
    assert net.poly_cost[columns].to_numpy().tolist() == [["gen", 2, 3, 4, 0, 6, 7]]


@pytest.mark.parametrize("b", [0, 0.1])
def test_shunts_are_rated_at_their_own_buses(load, b):
    buses = [bus(2, 3, kv=220, bs=5), bus(1, 1, kv=20, bs=5)]
    net = load(text(bus=buses, gen=[gen(2)], branch=[branch(2, 1, b=b, ratio=1.05)] * 2))
    assert net.shunt.vn_kv.tolist() == net.bus.vn_kv[net.shunt.bus].tolist()


def test_costs(load):
    net = load(text(gencost=[[2, 0, 0, 2, 30, 7, 0, 0], [1, 0, 0, 2, 10, 100, 30, 500]]))
    assert net.poly_cost[["et", "cp1_eur_per_mw", "cp0_eur"]].to_numpy().tolist() == [["ext_grid", 30, 7]]
    assert net.pwl_cost[["et", "points"]].to_numpy().tolist() == [["gen", [[10, 30, 20]]]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mpc", "grid"),
        ("\n", "\r"),
        (";\n", " # it's 100% ];\r\n"),
        ("function mpc = mine", ""),
        ("mpc.gen = [", "%{\nmpc.gen = [1];\n %{\n %}\nprose\n%}\nmpc.gen = [ %{\n% 20 1 1 1 1 1 1 1 1 1;"),
        ("120 30", "120, ... it's long\n 30"),
        ("120 30", "100 + 2*10 sqrt( 9d2 )"),
        ("120 30", "(11^2 -1) +60 / 2"),
        ("mpc.baseMVA = 100;", "mpc = struct(); define_constants, s = 50; mpc.baseMVA = 2 * s;"),
        ("mpc.gen =", "off = 0;\nif off\n for k = 1:2\n mpc.bus(k, end) = 0;\n end\nend\nmpc.gen ="),
        ("mpc.gen =", "v = mpc.bus(1, 10); mpc.notes.a = zeros(2);\nmpc.gen ="),
    ],
)
def test_ways_to_write_the_same_case(load, old, new):
    net = load(text().replace(old, new))
    assert (net.sn_mva, net.load.p_mw[0], net.load.q_mvar[0], len(net.gen), len(net.sgen)) == (100, 120, 30, 1, 0)


def test_version_1_has_no_struct(load):
    net = load(text().replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", ""))
    assert net.load.p_mw.tolist() == [120]


@pytest.mark.parametrize("name", ["mpc", "grid", None])
def test_mat_files(tmp_path, name):
    fields = SMALL | {"baseMVA": 100, "gen": [gen(10)], "genfuel": np.array(["ng"], object), "dcline": []}
    fields["bus_name"] = np.array([["a"], [""], ["c"]], object)
    savemat(tmp_path / "mine.mat", {name: fields} if name else fields)
    net = ppi.load_grid(tmp_path / "mine.mat", f_hz=50)
    assert (net.ext_grid.type.tolist(), net.load.p_mw.tolist()) == (["gas"], [120])
    assert net.bus.name.fillna("").tolist() == ["a", "", "c"]


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "x = 1; mpc.gen(1, 8) = 0;",
        "mpc.baseMVA = 10;",
        "mpc.('bus')(1, 3) = 5;",
        "mpc.bus(:, 3) *= 2;",
        "[mpc, ok] = runpf(mpc);",
        "mpc.genfuel = repmat({'ng'}, 2, 1);",
        "mpc.genfuel{2} = 'wind';",
        "mpc = struct();",
        "my_changes",
        "if 1, mpc.dcline = []; end",
        "if 0, else, mpc.bus(1, 3) = 5; end",
    ],
)
def test_a_case_that_code_changes_is_refused(load, code):
    with pytest.raises(ppi.InputError, match=r"mine.m, line 16: .* MATLAB code .* savecase"):
        load(text(code))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("120 30", "120"), "line 6: in mpc.bus, row 3 has 12 cells, and row 1 has 13"),
        (text().replace("120 30", "...\n120 30").replace("30 50", "30 x"), "line 11: in mpc.gen, x in row 2 is no"),
        (text().replace("120", "NaN"), "mpc.bus row 3: Pd is NaN"),
        (text().replace("= 100", "= 0"), "baseMVA is no positive number"),
        (text(gen=[gen(10), gen(77)]), "mpc.gen row 2: there is no bus 77"),
        (text(gen=[gen(10)[:7]]), "mpc.gen is no table of numbers with at least 10 columns"),
        (text(bus=[*SMALL["bus"], bus(10, 1)]), "rows 1, 4: a bus number occurs twice"),
        (text(bus=[*SMALL["bus"], bus(4, 7)]), "row 4: type is unknown"),
        (text("mpc.genfuel = {'ng'};"), "genfuel has 1 entry for 2 rows"),
        ("function chgtab = outages\nchgtab = [1 0 CT_TBRCH];", "table of changes"),
    ],
    ids=range(10),
)
def test_bad_cases_name_the_place_and_cause(load, content, message):
    with pytest.raises(ppi.InputError, match=message):
        load(content)

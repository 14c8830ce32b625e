"""Records that the ring lacks. Most are held against another file that says the same in other words."""

import json

import numpy as np
import pandapower as pp
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from nets import assumes, constant_power

import pp_inertia as ppi

pytestmark = assumes
CODE = constant_power(1.0)
TAIL = "correction mtdc sections zone transfer owner facts"
ORDER = {
    29: f"bus load gen line trafo area dc vsc switched {TAIL}",
    33: f"bus load shunt gen line trafo area dc vsc {TAIL} switched gne motor",
    35: f"bus load shunt gen line breaker trafo area dc vsc {TAIL} switched gne motor",
}
ORDER[30] = ORDER[29]
MACHINE = "'GENROU' {} 6 .05 .8 .07 5 0 1.7 1.6 .28 .45 .2 .12 0 0"
CONTROLS = ("'SEXS' {} .1 10 80 .1 -4 5", "'TGOV1' {} .04 .3 1 0 2 7 0")


def gen(bus, mw=200, mvar=0, id=1, vs=1.01, ireg=0, mva=500, more=""):
    return f"{bus},'{id}',{mw},{mvar},300,-300,{vs},{ireg},{mva},0,.2,0,0,1,1,100,{mva},0{more}"


def case(version=33, types=(3, 2, 1, 1), voltages=None, **records):
    """Plants at 10 and 20 feed a town at 30 over a triangle. 40 hangs on the town."""
    voltages = voltages or ["1,0"] * len(types)
    shunt = "0,0," if version <= 30 else ""
    owner = "" if version <= 30 else "1,"
    buses = [f"{10 * at + 10},'N{at}',132,{kind},{shunt}1,1,{owner}{voltages[at]},1" for at, kind in enumerate(types)]
    gens = [gen(10), gen(20)]
    records = {
        "bus": buses,
        "load": ["30,'1',1,1,1,450,90"],
        "gen": [each.replace(",0,500,", ",0,0,500,") for each in gens] if version == 35 else gens,
        "line": ["10,30,'1',.002,.03,.02", "20,30,'1',.003,.04,.02", "10,20,'1',.005,.08,0", "30,40,'1',0,.01,0"],
    } | records
    lines = [line for section in ORDER[version].split() for line in (*records.get(section, []), "0")]
    return "\n".join([f"0,100,{version},0,1,50", "A triangle", "for tests", *lines, "Q"])


def models(*units, machine=MACHINE, controls=CONTROLS):
    units = [unit if isinstance(unit, tuple) else (unit, 1) for unit in units]
    return "".join(f"{bus} {model.format(id)} /\n" for bus, id in units for model in (machine, *controls))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")

    def read(raw, dyr=models(10, 20), name="a.raw"):  # noqa: B008
        (folder / name).write_text(raw, encoding="utf-8")
        (folder / "a.dyr").write_text(dyr or "", encoding="utf-8")
        return ppi.load_grid(folder / name, dyr=folder / "a.dyr" if dyr else None)

    return read


def voltages(net):
    return [f"{row.vm_pu:.6f},{row.va_degree:.5f}" for row in net.res_bus.itertuples()]


def response(net, p_mw=40):
    """The RoCoF, and how far the frequency moves."""
    ppi.create_event(net, 30, p_mw)
    row = ppi.verify(net, CODE).events.iloc[0]
    return [row.rocof_hz_per_s, max(50 - row.nadir_hz, row.peak_hz - 50)]


def same(first, second, rel=1e-3, p_mw=40):
    return response(first, p_mw) == pytest.approx(response(second, p_mw), rel=rel)


@pytest.mark.parametrize(
    ("version", "first_line", "switched"),
    [
        (30, "0,100,30", "40,1,1.1,.9,0,100,'',25,1,25"),
        (30, "0,100 / PSS/E-30.3", "40,1,1.1,.9,0,100,'',25,1,25"),
        (29, "0,100 / PSS(tm)E-29", "40,1,1.1,.9,0,'',25,1,25"),
        (29, "0,100", "40,1,1.1,.9,0,'',25,1,25"),
    ],
)
def test_old_versions_keep_their_shunts_in_other_places(read, version, first_line, switched):
    old = case(version, switched=[switched]).replace("'N2',132,1,0,0", "'N2',132,1,5,30")
    old = old.replace(f"0,100,{version},0,1,50", first_line)
    new = case(shunt=["30,'1',1,5,30"], switched=["40,1,0,1,1.1,.9,0,100,'',25"])
    assert voltages(read(old)) == voltages(read(new)) != voltages(read(case()))


@pytest.mark.parametrize("titles", ["", "A triangle\n", "\n\n", "2030 peak, 50 Hz\n0\n"])
def test_titles_may_be_missing(read, titles):
    assert voltages(read(case().replace("A triangle\nfor tests\n", titles))) == voltages(read(case()))


@pytest.mark.parametrize("name", ["L'ISLE", "JONES' BAY", "JONES'", "A,B/C", "D'A'B"])
def test_a_name_may_hold_apostrophes(read, name):
    bus = read(case().replace("'N2'", f"'{name}  '")).bus.loc[30]
    assert (bus["name"], bus.vn_kv) == (name, 132)


def rawx(**more):
    tables = {
        "caseid": ("ic sbase rev basfrq", [0, 100.0, 35, 50]),
        "bus": ("ide ibus baskv", [[3, 10, 132], [2, 20, 132], [1, 30, 132], [None, 40, 132]]),
        "load": ("ibus pl ql", [[30, 450, "90"]]),
        "generator": ("ibus pg vs mbase zx pt pb", [[bus, 200, 1.01, 500, 0.2, 500, 0] for bus in (10, 20)]),
        "acline": ("ibus jbus rpu xpu bpu", [[10, 30, 0.002, 0.03, 0.02], [20, 30, 0.003, 0.04, 0.02]]),
        "transformer": ("ibus jbus kbus x1_2 windv1 tab1", [[30, 40, 0, 0.01, 1.02, 4]]),
        "impcor": ("itable tap refact imfact", [[4, 0.9, 1, 0], [4, 1.1, 3, 0]]),
        "swshunt": ("ibus binit", [[40, 25]]),
        "twotermdc": ("name mdc setvl vschd ipr ipi", [["L", 1, 30, 200, 10, 40]]),
    } | more
    network = {name: {"fields": fields.split(), "data": rows} for name, (fields, rows) in tables.items()}
    return json.dumps({"network": network}, indent=1)


def test_rawx_says_what_raw_says(read):
    raw = case(
        line=["10,30,'1',.002,.03,.02", "20,30,'1',.003,.04,.02"],
        trafo=["30,40,0", "0,.022", "1.02", "1"],
        shunt=["40,'1',1,0,25"],
        dc=["'L',1,0,30,200", "10", "40"],
    )
    assert voltages(read(rawx(), name="a.rawx")) == voltages(read(raw))
    with pytest.raises(ppi.InputError, match=r"a\.rawx table load row 1: field pl must be a number"):
        read(rawx(load=("ibus pl", [[30, "much"]])), name="a.rawx")


@pytest.mark.parametrize(("ohms", "tap"), [(0, 1), (0.002, 1), (0.002, 1.03), (0, 1.03)])
def test_a_star_leg_without_reactance_is_the_limit_of_a_small_one(read, ohms, tap):
    def with_leg(x):
        pairs = f"{ohms},{0.03 + x},100,{ohms},{0.03 + 0.04},100,{ohms},{0.04 + x},100"
        return read(case(line=["30,40,'1',0,.01"], trafo=["30,10,20", pairs, str(tap), "1", "1"]))

    assert same(with_leg(0), with_leg(1e-5))


def test_remote_buses_get_their_scheduled_voltage(read):
    gens = [gen(10), gen(20, 100, vs=1.0, ireg=30), gen(50, 100, vs=1.015, ireg=40)]
    lines = ["10,30,'1',0,.03", "20,30,'1',0,.04", "30,40,'1',0,.05", "40,50,'1',0,.02"]
    net = read(case(types=(3, 2, 1, 1, 2), gen=gens, line=lines), None)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[[30, 40]].tolist() == pytest.approx([1.0, 1.015], abs=1e-4)


def test_units_on_one_bus_trip_with_their_own_reactive_power(read):
    lines = ["10,30,'1',0,.03", "20,30,'1',0,.04", "20,40,'1',0,.0004"]
    gens = [gen(10), gen(20, 120), gen(40, 80, vs=1.0104)]
    apart = read(case(types=(3, 2, 1, 2), gen=gens, line=lines), models(10, 20, 40))
    first, second = apart.res_gen.q_mvar
    gens = [gen(10), gen(20, 120, first), gen(20, 80, second, id=2)]
    together = read(case(voltages=voltages(apart), gen=gens, line=lines), models(10, 20, (20, 2)))
    code = ppi.GridCode(1, zip_percent=(100, 0, 0))
    ours, true = (ppi.verify(net, code).events.set_index("p_mw").rocof_hz_per_s for net in (together, apart))
    assert abs(first - second) > 100
    assert ours[[120, 80]].tolist() == pytest.approx(true[[120, 80]].tolist(), rel=0.01)


def test_what_is_left_out_is_named(read):
    with pytest.warns(ppi.InertiaWarning) as caught:
        net = read(case(gen=[gen(10), gen(20), gen(40, 30)]), models(10, 20, 40, 77))
    notes = " ".join(str(each.message) for each in caught)
    assert "bus is of type 1: unit 1 at 40" in notes
    assert "lacks their units: GENROU of unit 1 at 77" in notes
    assert same(net, read(case()))


@pytest.mark.parametrize(("flag", "p_mw", "responds"), [(1, 40, 0), (1, -40, 1), (2, -40, 0), (3, 40, 1), (3, -40, 0)])
def test_the_baseload_flag_blocks_a_direction(read, flag, p_mw, responds):
    gens = [each.replace(",0,500,", ",0,0,500,") for each in (gen(10), gen(20, more=f",{flag}"))]
    other = read(case(35), models(10) + models(20, controls=CONTROLS[: 1 + responds]))
    assert same(read(case(35, gen=gens)), other, 0.01, p_mw)


def test_a_renewable_unit_gets_no_typical_inertia(read):
    net = read(case(gen=[gen(10), gen(20, more=",1,1,0,1,0,1,0,1,2,.95")]), None)
    assert ppi.inspect_net(net).units.set_index("bus").inertia_mws.to_dict() == {10: 4.2 * 500, 20: 0}


@pytest.mark.parametrize("bus", [10, 20])
def test_an_infinite_machine_is_a_heavy_one_behind_its_reactance(read, bus):
    infinite, heavy = (
        read(case(), models(30 - bus) + models(bus, machine=f"'GENCLS' 1 {h_s} 0", controls=())) for h_s in (0, 1e6)
    )
    assert infinite.res_bus.vm_pu[:4].tolist() == pytest.approx(heavy.res_bus.vm_pu.tolist())
    assert infinite.res_line.p_from_mw[:4].tolist() == pytest.approx(heavy.res_line.p_from_mw.tolist(), abs=1e-4)
    assert response(infinite)[0] == pytest.approx(response(heavy)[0], rel=0.01)


@pytest.mark.parametrize(
    ("section", "lines", "infeeds"),
    [
        ("dc", ["'A',1,10,102.5,200", "10", "40"], [-102.5, 100]),
        ("dc", ["'A',1,10,-100,200", "10", "40"], [-102.5, 100]),
        ("dc", ["'A',2,10,500,205,0,10", "10", "40"], [-102.5, 100]),
        ("dc", ["'A',0,10,100,200", "10", "40"], []),
        ("vsc", ["'A',1,10", "10,1,1,200,1,500,1", "40,2,1,100,1,500,1"], [-104.5, 100]),
        (
            "mtdc",
            ["'A',3,0,0,1,10", *(f"{bus},1{',0' * 10},{mw}" for bus, mw in ((10, 200), (20, 30), (40, -80)))],
            [-50, -30, 80],
        ),
    ],
)
def test_a_link_of_an_unsolved_case_carries_its_set_point(read, section, lines, infeeds):
    assert read(case(**{section: lines})).sgen.p_mw.tolist() == pytest.approx(infeeds)


def test_links_at_one_bus_behind_a_breaker_trip_one_by_one(read):
    solved = voltages(read(case(load=["30,'1',1,1,1,450,90", "10,'1',1,1,1,100", "40,'1',1,1,1,-100"])))
    links = [line for name, mw in (("A", 30), ("B", 70)) for line in (f"'{name}',1,0,{mw},200", "10", "50")]
    net = read(case(35, (3, 2, 1, 1, 1), [*solved, solved[3]], breaker=["40,50"], dc=links))
    trips = ppi.inspect_net(net).events.query("bus == 50").set_index("name").p_mw.to_dict()
    assert trips == pytest.approx({"two-terminal DC A at 50": 30, "two-terminal DC B at 50": 70}, abs=0.05)


@pytest.mark.parametrize("solved", [False, True])
def test_a_series_device_shifts_power_and_is_no_event(read, solved):
    shifted = read(case(load=["30,'1',1,1,1,390,90", "20,'1',1,1,1,60"]))
    net = read(case(voltages=voltages(shifted) if solved else None, facts=["'F',20,30,1,60,0"]))
    assert net.res_bus.va_degree.tolist() == pytest.approx(shifted.res_bus.va_degree.tolist(), abs=1e-3)
    assert sorted(ppi.inspect_net(net).events.bus) == [10, 20]


def steam(second="0 0", even=(0, 0, 0), name="IEEEG1"):
    return f"'{name}' {{}} {second} 25 0 0 .15 1 -1 1 0 .2 .25 {even[0]} 8 .45 {even[1]} .4 .3 {even[2]} 0 0 0"


def test_each_shaft_of_a_cross_compound_unit_has_its_own_room(read):
    raw = case(gen=[gen(10), gen(20, 95, mva=100), gen(20, 95, id=2, mva=100)])
    governed = (CONTROLS[0], steam("20 2", (0.25, 0.45, 0.3)))
    shared = models(10) + models(20, controls=governed) + models((20, 2), controls=CONTROLS[:1])
    each = models(10) + models(20, (20, 2), controls=(CONTROLS[0], steam()))
    assert same(read(raw, shared), read(raw, each))


@pytest.mark.parametrize("governor", [steam(even=(0.2, 0.3, 0.3)), steam(name="WSIEG1") + " 0" * 14])
def test_governors_that_are_a_plain_ieeeg1(read, governor):
    first, second = (read(case(), models(10, 20, controls=(CONTROLS[0], each))) for each in (governor, steam()))
    assert same(first, second)


def test_leakage_may_equal_the_subtransient_reactance(read):
    equal, near = (read(case(), models(10, 20, machine=MACHINE.replace(".12", xl))) for xl in (".2", ".19999"))
    assert same(equal, near)


@pytest.mark.parametrize(("electrical", "before"), [("REECA1", 29), ("REECB1", 24)])
@pytest.mark.parametrize(("most_pu", "mw"), [(1, None), (0.41, 5)])
def test_a_renewable_plant_gives_its_droop_up_to_its_limit(read, electrical, before, most_pu, mw):
    """Without losses, the settled frequency follows from the droops: 25 of the machine and 20 of the plant."""
    plant = "'REPCA1' {} 0 0 0 '0 ' 0 0 1" + " 0" * 15 + " .5 1 .1 0 0 9 -9 1 0 .1 20 20"
    limits = f"'{electrical}' {{}}" + " 0" * before + f" 9 -9 {most_pu} 0 1.3 .02"
    dyr = models(10) + models(20, machine="'REGCA1' {} 1 .02 10 .9 .4 1.2", controls=(limits, plant))
    net = read(case(line=["10,30,'1',0,.03", "20,30,'1',0,.04", "30,40,'1',0,.01"]), dyr)
    ppi.create_event(net, 30, 30)
    fall_pu = (30 - mw) / (500 * 25) if mw else 30 / (500 * 45)
    assert 50 - ppi.verify(net, CODE).events.steady_state_hz.item() == pytest.approx(50 * fall_pu, rel=0.01)


def test_a_reeca1_and_its_regca1_limit_the_plant_control(read):
    """The records are those of NREL's WECC 240 case, with droops. The curve VDL2 allows 1 pu, and Rrpwr is 10 pu/s."""
    controls = (
        "'REECA1' {} 0 0 1 0 0 0 -99 99 .02 0 0 0 1.1 -1 0 0 0 0 .05 .44 -.44 1.05 .9 0 .01 10 60 0 .02 99 -99 1 0 "
        "1.11 .02 -1 1 2 1 0 0 0 0 -1 1 2 1 0 0 0 0",
        "'REPCA1' {} 0 0 0 0 0 0 1 .02 18 5 0 .05 0 0 0 .02 .1 -.1 -1 1 .43 -.43 1 .05 .25 -1 1 99 -99 1 0 .1 20 20",
    )
    converter = "'REGCA1' {} 1 .02 10 .9 .4 1.22 1.2 .9 .5 -1.3 .02 0 100 -100 .7"
    net = read(case(), models(10) + models(20, machine=converter, controls=controls))
    assert net.gen.governor.item().endswith(" 20 20 10 -99 1 0 1 0.02 0.02")


def test_a_ggov1_keeps_its_dead_band(read):
    """Without losses, 30 MW take 0.15 % of speed from two droops of 5 % on 500 MVA, and the band 0.2 % more."""
    governor = "'GGOV1' {} 1 0 .05 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 1 -1 0 .01 10 .1 0 .002"
    dyr = models(10, 20, controls=(CONTROLS[0], f"{governor} 4 5 99 -99"))
    net = read(case(line=["10,30,'1',0,.03", "20,30,'1',0,.04", "30,40,'1',0,.01"]), dyr)
    ppi.create_event(net, 30, 30)
    assert 50 - ppi.verify(net, CODE).events.steady_state_hz.item() == pytest.approx(50 * 0.0035, rel=0.01)


def test_a_record_with_values_to_spare_is_refused_unless_they_are_zeros(read):
    with pytest.raises(ppi.InputError, match=r"a\.dyr line 2: TGOV1 has 7 values in PSS/E, and this record has 8"):
        read(case(), models(10, 20, controls=("'TGOV1' {} 1 .04 .3 1 0 2 7 .5",)))
    padded = read(case(), models(10, 20, controls=(CONTROLS[1] + " 0.0 0",)))
    assert padded.gen.governor.item() == "TGOV1 0.04 0.3 1 0 2 7 0"


@pytest.mark.parametrize(
    "exciter", [CONTROLS[0], "'ESST3A' {} .02 .2 -.2 8 1 5 20 0 99 -99 1 3.67 .435 5.48 .01 .0098 3.86 3.33 .4 99 0"]
)
def test_an_exciter_behind_xt_acts_as_behind_a_branch_of_its_own(read, exciter):
    """0.15 pu on 500 MVA are 0.03 pu on the case's base."""
    lines = ["10,30,'1',0,.03", "20,30,'1',0,.04", "30,40,'1',0,.01"]
    controls = (exciter, CONTROLS[1])
    raw = case(types=(3, 1, 1, 1, 2), gen=[gen(10), gen(50, vs=1.04)], line=[*lines, "20,50,'1',0,.03"])
    apart = read(raw, models(10) + models(50, controls=controls))
    behind = gen(20, vs=apart.res_bus.vm_pu[20]).replace(",.2,0,0,", ",.2,0,.15,")
    within = read(case(gen=[gen(10), behind], line=lines), models(10) + models(20, controls=controls))
    figures = []
    for net in (within, apart):
        ppi.create_event(net, 30, 100)
        figures.append(ppi.verify(net, ppi.GridCode(1, zip_percent=(100, 0, 0))).events.iloc[0])
    columns = ["centre_rocof_hz_per_s", "nadir_hz", "steady_state_hz"]
    assert figures[0][columns].tolist() == pytest.approx(figures[1][columns].tolist(), abs=1e-4)


def test_only_a_gensal_saturates_by_its_transient_voltage(read):
    salient = " {} 5 .07 .09 4.28 0 1.84 1.75 .41 .2 .12 .11 .39"
    units = ppi.unit_data(
        read(case(), models(10, machine="'GENSAL'" + salient) + models(20, machine="'GENSAE'" + salient))
    )
    assert units.set_index("bus").saturates_by_eqs.fillna(0).to_dict() == {10: 1, 20: 0}


@pytest.mark.parametrize("bridges", ["nbrdg", "n"])
def test_rawx_gives_a_multi_terminal_converter_its_bridges(read, bridges):
    """The overlap of 2 bridges of 10 Ω at 0.4 kA takes 3/π·8 kV from the voltage."""
    converters = [["M", bus, 2, 15, 10, set_point] for bus, set_point in ((10, 200), (40, -80))]
    text = rawx(
        twotermdc=("name", []),
        ntermdc=("name nconv mdc vconv", [["M", 2, 1, 10]]),
        ntermdcconv=(f"name ib {bridges} angmn xc setvl", converters),
    )
    cosine = np.cos(np.radians(15)) * 200 / (200 + 3 / np.pi * 8)
    assert read(text, name="a.rawx").sgen.q_mvar.tolist() == pytest.approx([-80 * np.tan(np.arccos(cosine))] * 2)


def test_the_share_with_its_own_models(read, tmp_path):
    dyr = models(10, controls=("'AC7B' {} 1", CONTROLS[1])) + models(20, controls=(CONTROLS[0], "'PSS4B' {} 1"))
    net = read(case(gen=[gen(10, mva=750), gen(20, mva=250)]), dyr)
    inspection = ppi.inspect_net(net)
    assert inspection.own_models == pytest.approx({"machine": 1, "governor": 0.75, "exciter": 0.25})
    assert inspection.replaced_models[["model", "simulated_as", "sn_mva"]].to_numpy().tolist() == [
        ["AC7B", "a constant field flux", 750],
        ["not given", "constant power", 250],
        ["PSS4B", "none", 250],
    ]
    ppi.create_event(net, 30, 10)
    for subject in (ppi.verify(net, CODE), ppi.run_tender(net, CODE)):
        ppi.write_report(subject, tmp_path / "r.html")
        assert "25 % its own exciter" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_an_unstable_model_names_the_loads_that_would_be_stable(read):
    """With a constant field voltage, full machines lie on the lower half of their voltage curve."""
    net = read(case(gen=[gen(10), gen(20, 480)], load=["30,'1',1,1,1,960,0"]), models(10, 20, controls=CONTROLS[1:]))
    ppi.create_event(net, 30, 1)
    with pytest.raises(ppi.InputError, match=r"stable with loads of constant \w+: zip_percent=") as refusal:
        ppi.verify(net, CODE)
    shares = tuple(map(int, str(refusal.value).split("--zip ")[1].split(")")[0].split()))
    assert np.isfinite(ppi.verify(net, ppi.GridCode(1, zip_percent=shares)).events.rocof_hz_per_s.item())


PIECES = st.sampled_from(["", "0", "-1", "1e29", "x", "'", "/", ",", "\n", "9" * 5000, "[", "null", "\x00"])


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["a.raw", "a.rawx", "a.dyr"]), st.floats(0, 1), st.integers(0, 6), PIECES)
def test_a_damaged_file_gives_a_net_or_an_error_that_names_it(read, name, where, length, piece):
    texts = {"a.raw": case(dc=["'A',1,10,100,200", "10", "40"]), "a.rawx": rawx(), "a.dyr": models(10, 20)}
    at = round(where * len(texts[name]))
    texts[name] = texts[name][:at] + piece + texts[name][at + length :]
    grid = "a.rawx" if name == "a.rawx" else "a.raw"
    try:
        outcome = f"{name} row" * len(read(texts[grid], texts["a.dyr"], grid).bus)
    except ppi.InputError as error:
        outcome = str(error)
    assert any(word in outcome for word in ("line ", "row", "table "))

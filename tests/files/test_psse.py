"""PSS/E raw and dyr files. The ring's voltages are ANDES's, so they check the reader's conversions."""

import re

import numpy as np
import pandapower as pp
import pytest
from nets import RING, assumes, ring

import pp_inertia as ppi

RAW = RING.with_suffix(".raw").read_text()
DYR = RING.with_suffix(".dyr").read_text()

# The positions of sections in a file of version 33
GENERATORS = 3
LINES = 4
TRANSFORMERS = 5
TWO_TERMINAL_DC = 7
CORRECTIONS = 9
SWITCHED_SHUNTS = 16


@pytest.fixture
def load(tmp_path):
    def load(raw=RAW, dyr=DYR):
        (tmp_path / "a.raw").write_text(raw)
        (tmp_path / "a.dyr").write_text(dyr)
        return ppi.load_grid(tmp_path / "a.raw", dyr=tmp_path / "a.dyr")

    return load


def as_version(version):
    """The ring, with the fields and sections that each version adds."""
    lines = RAW.replace(" 33, ", f" {version}, ", 1).splitlines()
    out = lines[:3]
    if version >= 34:
        out += ["GENERAL, THRSHZ=0.0001", "0 / system-wide"]
    section = 0
    for line in lines[3:]:
        fields = line.split(",")
        if line.startswith("0 /"):
            if section == LINES and version >= 34:
                out.append("0 / switching devices")
            section += 1
        elif section == GENERATORS and version == 35:
            fields.insert(8, "0")
        elif section == LINES and version >= 34:
            fields[6:9] = ["'a, name'", *["0"] * 12]
        elif section == TRANSFORMERS and version >= 34 and len(fields) == 17:
            fields[3:6] = ["0"] * 12
        elif section == SWITCHED_SHUNTS and version == 35:
            fields = [fields[0], "'1'", *fields[1:7], "0", *fields[7:]]
        out.append(",".join(fields))
    return "\n".join(out)


def with_records(raw, section, records):
    """A file of version 33 with more records at the end of a section."""
    lines = raw.splitlines()
    ends = [number for number, line in enumerate(lines) if line.startswith("0 /")]
    lines.insert(ends[section], records)
    return "\n".join(lines)


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_the_power_flow_gives_the_files_voltages(load, version):
    net = load(as_version(version))
    pp.runpp(net, numba=False)
    stated = np.array([line.split(",")[7:9] for line in RAW.splitlines()[3:14]], float)
    assert net.bus.index[:11].tolist() == [1, 2, 3, 4, 5, 11, 12, 13, 14, 15, 21]
    np.testing.assert_allclose(net.res_bus.vm_pu[:11], stated[:, 0], atol=1e-5)
    np.testing.assert_allclose(net.res_bus.va_degree[:11], stated[:, 1], atol=1e-3)
    assert ppi.inspect_net(net).units.inertia_mws.sum() == pytest.approx(4950 + 2520 + 1440 + 1500 + 600)


def test_a_transformer_is_the_same_in_other_units(load):
    old = "0.000375,0.015,100\n1.025,"
    kilovolts = RAW.replace("11,1,0,'1',1,1", "11,1,0,'1',2,2").replace(old, "0.003375,0.135,900\n410,")
    kilovolts = kilovolts.replace("\n1.0,0\n", "\n20,0\n", 1)
    assert old in RAW
    np.testing.assert_allclose(load(kilovolts).res_bus.vm_pu, load().res_bus.vm_pu, atol=1e-9)


@assumes
def test_a_transformer_given_by_its_losses(load):
    """On 500 MVA, 1.5 MW of load loss and |z| = 0.005 are 0.003 + 0.004j; 0.3 MW and 0.1 % are 0.3 MW and 0.4 Mvar."""
    raw = RAW.replace("11,1,0,'1',1,1,1,0,0", "11,1,0,'1',1,3,2,300000,0.001")
    net = load(raw.replace("0.000375,0.015,100", "1500000,0.005,500"))
    trafo = net.trafo.iloc[0]
    to_own_base = 500 / trafo.sn_mva / 100
    assert trafo.vkr_percent * to_own_base == pytest.approx(0.003)
    assert trafo.vk_percent * to_own_base == pytest.approx(0.005)
    shunt = net.shunt.set_index("name").loc["of branch 11-1 1"]
    assert (shunt.bus, shunt.p_mw, shunt.q_mvar) == pytest.approx((11, 0.3, 0.4))


@assumes
def test_a_correction_table_scales_the_impedance(load):
    """The ratio 1.025 lies a quarter of the way from 1.0 to 1.1."""
    winding = "1.025,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,"
    raw = with_records(RAW.replace(f"{winding}0", f"{winding}7"), CORRECTIONS, "7, 1.0,1.0, 1.1,1.4, 0,0")
    trafo = load(raw).trafo.iloc[0]
    assert trafo.vkr_percent / trafo.sn_mva == pytest.approx(1.1 * 0.000375)


@assumes
def test_a_load_is_taken_at_the_files_voltage(load):
    net = load(RAW.replace("380,70,0,0,0,0,1,1", "200,40,100,20,90,-10,1,1,0,15,5,1"))
    vm = 1.015591
    assert net.load.p_mw[0] == pytest.approx(200 + 100 * vm + 90 * vm**2 - 15)
    assert net.load.q_mvar[0] == pytest.approx(40 + 20 * vm + 10 * vm**2 - 5)


def test_a_dc_line_carries_what_the_voltages_imply(load):
    """The loads at its ends change by 50 MW while the voltages stay, so the line must make up for it."""
    raw = RAW.replace("380,70", "330,70").replace("420,90", "470,90")
    with pytest.warns(ppi.InertiaWarning, match=r"two-terminal DC \(2\)"):
        net = load(with_records(raw, TWO_TERMINAL_DC, "'link',1\n12,1\n13,1"))
    assert net.sgen.set_index("bus").p_mw.to_dict() == pytest.approx({12: -50, 13: 50}, abs=0.01)


@assumes
def test_a_step_up_transformer_adds_to_the_machines_reactances(load):
    gen = load(RAW.replace("600,0,0.23,0,0,", "600,0,0.23,0,0.1,")).gen.set_index("bus").loc[2]
    assert (gen.xd_pu, gen.xds_pu, gen.xss_pu) == pytest.approx((1.85, 0.4, 0.33))


def test_the_net_opens_in_plain_pandapower_with_its_dynamics(tmp_path):
    net = ring()
    ppi.save_grid(net, tmp_path / "ring.json")
    first, second = (ppi.verify(each, ppi.GridCode(1)).events for each in (net, pp.from_json(tmp_path / "ring.json")))
    np.testing.assert_allclose(first.nadir_hz, second.nadir_hz, rtol=1e-9)


@pytest.mark.parametrize(
    ("dyr", "message"),
    [
        (DYR + "2 'GENCLS' 1 3 0 /", "line 17: unit '1' at bus 2 has a machine already, in a.dyr line 6"),
        (DYR + "2 'GAST' 1 .05 .4 .1 3 1 2 1 0 0 /", "line 17: .* has a governor already"),
        (DYR[:-12], "line 16: the record is cut off"),
        (DYR.replace("2.0 6.5 0.0 /", "/"), "line 8: the record is cut off"),
        (DYR.replace("2.0 6.5 0.0 /", "2.0 6.5 0.0"), "line 8: the record is cut off"),
        (DYR.replace("5.5 0.0  1.9", "five 0.0 1.9"), "line 1: .*must be a number"),
        ("Line 'Toggle' 1 2 /", "has no machine"),
    ],
    ids=range(7),
)
def test_a_broken_dyr_record_names_its_line(load, dyr, message):
    with pytest.raises(ppi.InputError, match=message):
        load(dyr=dyr)


@pytest.mark.parametrize(
    ("old", "new", "message", "inertia"),
    [
        ("2 'GENROU'", "2 'GENQEC'", "1 unit of 600 MVA, 26% .* so no inertia: GENQEC", 8490),
        ("'TGOV1'", "'WPIDHY'", "1 unit of 600 MVA, 26% .* so no droop: WPIDHY", 11010),
        ("'IEEEST'", "'PSS4B'", "1 unit of 900 MVA, 39% .* and so none: PSS4B", 11010),
        ("'ESDC2A'", "'AC7B'", "1 unit of 600 MVA, 26% .* constant field flux: AC7B", 11010),
        ("2 'GENROU'", "2 'REGCA1'", r"Not used: ESDC2A \(1\), TGOV1 \(1\)", 8490),
    ],
)
def test_what_cannot_be_read_is_counted(load, old, new, message, inertia):
    with pytest.warns(ppi.InertiaWarning, match=message):
        net = load(dyr=DYR.replace(old, new))
    assert ppi.unit_data(net).eval("h_s * sn_mva").sum() == pytest.approx(inertia)


@assumes
def test_a_truncated_raw_file_is_refused_at_any_line(load):
    lines = RAW.splitlines()
    for end in range(len(lines) - 3):
        with pytest.raises(ppi.InputError, match=re.escape("a.raw")):
            load("\n".join(lines[:end]))


@assumes
def test_a_load_changed_after_solving_is_named_in_the_report(load, tmp_path):
    with pytest.warns(ppi.InertiaWarning, match="out of balance, most by 100 MVA at bus 12"):
        net = load(RAW.replace("380,70", "480,70"))
    ppi.write_report(ppi.verify(net, ppi.GridCode(1)), tmp_path / "r.html")
    assert "100 MVA at bus 12" in (tmp_path / "r.html").read_text(encoding="utf-8")

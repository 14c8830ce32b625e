"""The command line, as a user and as a script see it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from click.testing import CliRunner
from nets import RING

from pp_inertia.cli.main import main
from pp_inertia.examples import GRIDS

PAPER = "--pi-tot 9 --limit 0.29"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(GRIDS, tmp_path, dirs_exist_ok=True)
    shutil.copy("three_region.json", "grid.json")

    def run(command, code=0):
        result = CliRunner().invoke(main, command, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


def market(result):
    return json.loads(result.stdout)["summary"][-1]


def test_the_demo_prints_the_papers_figures_with_units(run):
    result = run("demo")
    assert all(text in result.stdout for text in ("It is met", "160.25", "284.43", "342.67", "MW·s"))
    assert not result.stderr
    assert "G39" in run("demo windy_case39").stdout


def test_help_answers_without_importing_pandapower():
    script = "import sys\nfrom pp_inertia.cli.main import main\n"
    script += "for name in [[], *([name] for name in main.commands)]: main([*name, '--help'], standalone_mode=False)\n"
    script += "assert not {'pandapower', 'pandas', 'numpy', 'cvxpy'} & set(sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.count("Example") == 12


def test_a_console_with_a_legacy_code_page():
    done = CliRunner(charset="cp1252").invoke(main, ["demo"], catch_exceptions=False)
    assert done.exit_code == 0
    assert b"284.43" in done.stdout_bytes
    assert "MW·s".encode("cp1252") in done.stdout_bytes


def test_clear_writes_a_file_that_pandapower_opens_and_that_clears_again(run):
    first = market(run(f"clear grid.json --offers three_region_offers.csv {PAPER} --payment nodal -o grid.json --json"))
    assert first["payment"] == pytest.approx(240.2515, abs=5e-5)
    assert pp.from_json("grid.json").res_inertia_summary.at["market", "payment"] == pytest.approx(first["payment"])
    assert market(run("clear grid.json --json")) == pytest.approx(first)


def test_from_a_bare_case_through_the_units_sheet_to_a_report(run):
    pp.to_json(pn.case39(), "case39.json")
    assert "Assumed: inertia of 10 units" in run("inspect case39.json --write-units units.csv").stdout
    pd.read_csv("units.csv").assign(h_s=2.1).to_csv("units.csv", index=False)
    found = json.loads(run("inspect case39.json --units units.csv --strict --json").stdout)
    assert sum(node["inertia_mws"] for node in found["nodes"]) == pytest.approx(2.1 * 7367)
    assert "event 'gen 8' at bus 38 lacks" in run("clear case39.json --units units.csv --rocof 1", 3).stderr
    pd.DataFrame({"bus_index": [3, 3, 15, 15], "capacity_mws": 90_000, "price_per_mws": [1, 2, 3, 4]}).to_csv(
        "bids.csv", index=False
    )
    run("clear case39.json --units units.csv --offers bids.csv --rocof 1 -o result.json --export result.xlsx")
    assert pd.read_excel("result.xlsx", "summary")["worst_case"].iloc[-1] == pytest.approx(1)
    assert "Wrote report.html" in run("report result.json").stderr


def test_notes_go_to_stderr_and_leave_json_clean(run):
    pp.to_json(pn.case9(), "case9.json")
    result = run("clear case9.json --rocof 9 --json")
    assert result.stderr.startswith("Note: Assumed")
    assert json.loads(result.stdout)["met"] is True


def test_events_simulate_and_audit(run):
    pd.DataFrame({"bus": [8], "p_mw": [500]}).to_csv("events.csv", index=False)
    assert market(run("clear grid.json --events events.csv --rocof 2 -o result.json --json"))[
        "inertia_mws"
    ] == pytest.approx(4250)
    found = json.loads(run("simulate result.json --bus 8 --p-mw 500 --json --export traces.xlsx").stdout)
    assert [row["initial_rocof_hz_per_s"] for row in found["summary"]] == pytest.approx([6.25, 2, 2])
    assert "nadir" in run("simulate result.json --trip gen:1 --governor 5").stdout
    assert "12a, 4c together get 5.56 more" in run("audit grid.json --pi-tot 9 --weight 500 --cost-curve").stdout
    assert len(json.loads(run(f"audit grid.json {PAPER} --owner 4c --json --export audit.csv").stdout)["gains"]) == 4
    assert market(run("clear grid.json --pi-tot 9 --limit 1.2 --h2-bound frequency --json"))["true_worst_case"] < 1.2


def test_simulate_and_audit_follow_the_run_that_a_result_records(run):
    options = "--rocof 0.4 --shortfall-price 9 --linearise ac"
    cleared = json.loads(run(f"clear windy_case39.json {options} -o result.json --json").stdout)
    worst = max(cleared["events"], key=lambda event: event["rocof_after_hz_per_s"])
    simulated = market(run(f"simulate result.json --trip {worst['et']}:{worst['element']:.0f} --json"))
    assert simulated["initial_rocof_hz_per_s"] == pytest.approx(worst["rocof_after_hz_per_s"])
    bills = json.loads(run("audit result.json --time-limit 0.1 --json").stdout)["bills"]
    assert bills[0]["payment"] == pytest.approx(cleared["summary"][-1]["payment"])
    assert "Give a requirement" in run("audit result.json --shortfall-price 5", 2).stderr


@pytest.mark.parametrize("command", ["clear", "audit"])
def test_events_that_the_requirement_does_not_use_get_a_note(run, command):
    pd.DataFrame({"bus": [8], "p_mw": [500]}).to_csv("events.csv", index=False)
    assert "events are not used" in run(f"{command} grid.json {PAPER} --events events.csv").stderr


def test_an_export_spares_the_inputs_whatever_the_folder_is_called(run, tmp_path):
    (tmp_path / "[q1]").mkdir()
    shutil.copy("three_region_offers.csv", "[q1]/bids_owners.csv")
    result = run(f"clear grid.json {PAPER} --offers [q1]/bids_owners.csv --export [q1]/bids.csv", 2)
    assert "could replace bids_owners.csv" in result.stderr


def test_a_schedule_with_periods_that_fail_still_writes_the_others(run):
    command = "schedule windy_case39.json --in-service windy_case39_commitment.csv --p-mw windy_case39_dispatch.csv"
    assert len(json.loads(run(f"{command} --rocof 1 --json").stdout)["periods"]) == 24
    result = run(f"{command} --rocof 0.4 -o day --export day.csv", 3)
    assert "did not clear" in result.stderr
    assert {"cleared", "infeasible"} <= set(pd.read_csv("day.csv")["status"])
    assert "Wrote day.html" in run("report day -o day.html").stderr


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        (f"clear nowhere.json {PAPER}", 2, "No such file"),
        (f"clear three_region_offers.csv {PAPER}", 2, "is not JSON"),
        ("clear grid.json", 2, "Give a requirement"),
        ("clear grid.json --pi-tot 9", 2, "either --limit or --weight"),
        (f"clear grid.json {PAPER} --rocof 1", 2, "one requirement"),
        (f"clear grid.json {PAPER} --scope zone", 2, "--scope goes with --rocof"),
        ("clear grid.json --rocof nan", 2, "finite number"),
        (f"clear grid.json {PAPER} -o nowhere/result.json", 2, "cannot be written"),
        (f"clear grid.json {PAPER} -o result.txt", 2, "must end in .json"),
        (f"clear grid.json {PAPER} --offers three_region_offers.csv --export three_region.csv", 2, "could replace"),
        ("clear grid.json --pi-tot 9 --limit 0.1 -o grid.json", 3, "--shortfall-price"),
        ("clear grid.json --offers monopoly.csv --pi-tot 9 --limit 0.29 -o grid.json", 3, "pivotal"),
        ("inspect grid.json --write-units all_units.csv --export all.csv", 2, "could replace all_units.csv"),
        ("audit grid.json", 2, "Give a requirement"),
        ("report grid.json", 2, "no market result"),
        ("simulate grid.json --bus 4", 2, "--p-mw"),
        ("schedule grid.json --rocof 1", 2, "at least one of"),
    ],
)
def test_errors_go_to_stderr_with_their_exit_code_and_touch_no_file(run, tmp_path, command, code, message):
    pd.read_csv("three_region_offers.csv").assign(owner="acme").to_csv("monopoly.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    result = run(command, code)
    assert message in result.stderr
    assert not result.stdout
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before


def test_users_text_cannot_steer_the_terminal(run):
    offers = pd.read_csv("three_region_offers.csv")
    offers.loc[5, "owner"] = "[bold]x\x1b[2J\u202e"
    offers.to_csv("offers.csv", index=False)
    output = run(f"clear grid.json --offers offers.csv {PAPER}").output
    assert r"[bold]x\x1b[2J\u202e" in output
    assert "\x1b" not in output


def test_verify_runs_from_psse_files_to_a_report(run):
    case = f"verify {RING}.raw --dyr {RING}.dyr"
    missed = json.loads(run(f"{case} --rocof 1 --nadir 49.2 --json --report r.html --export t.csv", 3).stdout)
    assert [event["met"] for event in missed["events"]].count(False) == 2
    assert "The grid code is not met" in Path("r.html").read_text(encoding="utf-8")
    assert "met after all 5 events" in run(f"{case} --rocof 2").stdout
    assert "--nadir" in run(case, 2).stderr
    assert "x_pu=0.15" in run(f"{case} --rocof 2 --device x=1", 2).stderr


def test_a_grid_code_clears_from_sheets(run):
    sheets = "--units windy_case39_units.csv --response windy_case39_response.csv"
    cleared = run(
        f"clear windy_case39.json {sheets} --rocof 1 --window 0.5 --nadir 59.2 -o r.json --export r.xlsx"
    ).stdout
    assert "met after all 10 events" in cleared
    assert "MW of response" in cleared
    assert run("clear r.json").stdout == cleared
    assert "met after all 10 events" in run("verify r.json").stdout
    assert "--window" in run("clear r.json --rocof 1 --margin 0.1", 2).stderr


def test_a_tender_runs_from_sheets_to_contracts(run):
    day = "--in-service windy_case39_commitment.csv --p-mw windy_case39_dispatch.csv"
    found = run(
        f"tender windy_case39.json --offers windy_case39_plants.csv {day} --floor 35000 -o c.json --json "
        "--export t.xlsx"
    )
    assert json.loads(found.stdout)["met"]
    assert "Nothing is bought" in run(f"schedule c.json {day} --floor 35000 --workers 1").stdout
    assert "Floors" in run("clear c.json --floor 35000").stdout
    assert "Split at bus 22" in run("simulate windy_case39.json --split 22,23,35,36").stdout
    assert "north=40000" in run("clear c.json --floor 1 --floor 2", 2).stderr


def test_a_rocof_market_is_shown_with_its_check(run):
    cleared = run("demo windy_case39 -o r.json").stdout
    assert "first instant" in cleared
    assert cleared.split("Grid code: ")[1] == run("verify r.json", 3).stdout.split("Grid code: ")[1]
    assert run("verify r.json --allocation none", 3).stdout != run("verify r.json", 3).stdout


def test_simulate_explains_a_nadir_at_the_end_and_an_initial_rocof_that_the_awards_raise(run):
    run("demo windy_case39 -o result.json")
    printed = " ".join(run("simulate result.json --trip gen:8 --model full --duration 1").stdout.split())
    assert "still moves at the end for none, regulatory, market" in printed
    assert "The initial RoCoF rises with the awards" in printed
    assert "The initial RoCoF rises" not in run("simulate result.json --trip gen:8 --model machine --duration 1").stdout

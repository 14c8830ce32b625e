"""How tables are printed."""

import pandas as pd
from click.testing import CliRunner

from pp_inertia.cli.display import show
from pp_inertia.cli.main import main
from pp_inertia.cli.results import with_award


def test_each_column_gets_the_decimals_of_its_quantity(capsys):
    frame = pd.DataFrame(
        {"inertia_mws": [12345.6], "payment": [12345.678], "nadir_hz": [49.12345], "share": [0.012346]}
    )
    show("Title", frame)
    assert capsys.readouterr().out.split()[-4:] == ["12,346", "12,345.68", "49.123", "0.01235"]


def test_a_winner_may_have_any_product():
    owners = pd.DataFrame({"inertia_mws": [5.0, 0, 0], "response_mw": [0, 0, 7.0]}, ["Ash", "Birch", "Cedar"])
    assert with_award(owners).index.tolist() == ["Ash", "Cedar"]


def test_a_table_fits_80_columns_and_keeps_what_matters(capsys):
    figures = {f"figure_{number}": [123456.0] for number in range(9)}
    show("Title", pd.DataFrame({"name": ["a long name " * 9], "zeros": 0.0, **figures, "payment": 987654.0}))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert "987,654.00" in "".join(lines)
    assert "".join(lines).count("123,456") == 5
    assert "--wide adds zeros, figure_5, figure_6, figure_7, figure_8." in lines


def test_the_demo_fits_80_columns_and_wide_leaves_nothing_out():
    narrow, wide = (CliRunner().invoke(main, ["demo", "windy_case39", *flag]).stdout for flag in ([], ["--wide"]))
    assert max(len(line) for line in narrow.splitlines() if "──" in line) <= 80
    assert "--wide" not in wide

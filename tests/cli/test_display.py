"""How tables are printed."""

import pandas as pd

from pp_inertia.cli.display import show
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

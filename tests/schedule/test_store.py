"""A folder takes any table, and says so if it cannot."""

import pandas as pd
import pytest

import pp_inertia as ppi
from pp_inertia.schedule.store import FolderStore

FRAME = pd.DataFrame({"p_mw": [1.0, 2.0]})


@pytest.fixture
def store(tmp_path):
    return FolderStore.begin(tmp_path, {"periods": 3, "batch_size": 2, "inputs": {}, "fingerprint": {}})


def test_a_table_gets_its_folder_when_it_is_first_written(store, tmp_path):
    assert [path.name for path in tmp_path.iterdir()] == ["schedule.json"]
    for batch in (0, 1):
        store.put("reserves", batch, FRAME)
    assert [frame["p_mw"].tolist() for frame in FolderStore.open(tmp_path).read("reserves")] == [[1, 2], [1, 2]]


def test_a_file_in_place_of_a_tables_folder_is_refused(store, tmp_path):
    (tmp_path / "offers").touch()
    with pytest.raises(ppi.InputError, match="cannot be used as a folder"):
        store.put("offers", 0, FRAME)

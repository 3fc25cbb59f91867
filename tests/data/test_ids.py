"""Events keep their ids, as text."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import simulate_located_catalog
from npp import Catalog, read_catalog
from npp.io import storage


@pytest.mark.parametrize(("name", "options"), [("ID", {}), ("key", {"id_column": "key"})])
def test_ids_stay_text_through_sorting_and_storage(tmp_path, name, options):
    (tmp_path / "a").write_text(f"{name},time,mag\n007,2020-01-02,2\n1e3,2020-01-01,3\n")
    storage.save(read_catalog(tmp_path / "a", **options), tmp_path / "stored")
    assert storage.load(tmp_path / "stored", Catalog).to_frame().event_id.tolist() == ["1e3", "007"]


def test_the_declustered_catalog_keeps_the_ids(cli):
    frame = simulate_located_catalog(days=60).to_frame()
    frame.assign(id=[f"{row:05}" for row in range(len(frame))]).to_csv("a.csv", index=False)
    words = ("data.path=a.csv", "models=[etas_space]", "models.etas_space.background=uniform")
    assert cli("fit", *words, "data.m_cut=2", "output_dir=out")[0] == 0
    table = pd.read_csv(next(Path("out").rglob("*declustered.csv")), dtype=str).set_index("event")
    sizes = frame.magnitude[table.event_id.astype(int)]
    assert (table.event_id.str.len() == 5).all()
    np.testing.assert_allclose(table.magnitude.astype(float), sizes)
    children = table.dropna(subset="parent")
    assert len(children) and children.parent_id.tolist() == table.event_id[children.parent].tolist()

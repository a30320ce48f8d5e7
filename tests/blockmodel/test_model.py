"""The block model's own methods: columns by pattern, rock types, and the stored form."""

import numpy as np
import pytest

from stopeplan.api.errors import InputError, PreconditionError
from stopeplan.blockmodel import BlockModel, Frame, storage
from stopeplan.readers import read_block_model
from stopeplan.v1.block_model_pb2 import ReadOptions

# Three cells along x. In the first, oxide has more volume and fresh rock more tonnes. The second is empty.
SUB_BLOCKS = """x,y,z,dx,dy,dz,density,au,rock,zone,old
5,5,3,10,10,6,2,1,OX,1,no
5,5,8,10,10,4,4,5,FR,2,yes
25,5,5,10,10,10,3,-99,TR,-99,
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.csv").write_text(SUB_BLOCKS)
    return read_block_model(tmp_path / "model.csv", "model.csv", ReadOptions(waste_density=1))


def test_a_cell_takes_the_label_with_most_tonnes_and_says_so(model):
    rock = model.categories("ROCK", "key")
    assert (rock.labels, rock.codes.ravel().tolist()) == (["FR", "OX", "TR"], [0, -1, 2])
    assert "mixed in 1 cell" in rock.notices[0]
    assert f"{1200 / 5800:.2%}" in rock.notices[0]


def test_numbers_are_labels_too_and_a_missing_code_is_none(model):
    zone = model.categories("zone", "key")
    assert (zone.labels, zone.codes.ravel().tolist()) == (["1", "2"], [1, -1, -1])
    assert (zone.find("2.0"), zone.find("3")) == ([1], [])


def test_each_rock_type_s_exact_part_of_a_cell(model):
    rows = model.rows_labelled("rock", ["ox", "TR"], "key")
    assert model.tonnes(rows).ravel() == pytest.approx([1200, 0, 3000])
    assert model.content("au", rows).ravel() == pytest.approx([1200, 0, 0])
    np.testing.assert_allclose(
        model.tonnes(rows) + model.tonnes(~rows) + model.absent_tonnes(), model.tonnes()
    )
    with pytest.raises(InputError, match=r"key: model.csv has no 'oxide' in column 'rock', only FR, OX, TR"):
        model.rows_labelled("rock", ["oxide"], "key")


def test_a_flag(model):
    assert model.volume_share(model.rows_labelled("old", [], "key")).ravel() == pytest.approx([0.4, 0, 0])
    with pytest.raises(InputError, match="no flag"):
        model.rows_labelled("rock", [], "key")


def test_a_grade_is_no_rock_type():
    with pytest.raises(InputError, match="different values"):
        BlockModel.from_arrays({"au": np.arange(1331).reshape(11, 11, 11)}).categories("au", "key")


def test_columns_by_pattern():
    names = ["Au_10", "Au_2", "Au_1", "Au_var", "Au", "cu_1"]
    model = BlockModel.from_arrays({name: np.ones((1, 1, 1)) for name in names})
    assert model.matching("au_*", "key") == ["Au_1", "Au_2", "Au_10", "Au_var"]
    assert model.matching("au_#", "key") == ["Au_1", "Au_2", "Au_10"]
    assert model.matching("?u_1", "key") == ["Au_1", "cu_1"]
    assert model.matching("au", "key") == ["Au"]
    with pytest.raises(InputError, match="has no column 'ag_") as caught:
        model.matching("ag_*", "key")
    assert caught.value.metadata["field"] == "key"


@pytest.mark.parametrize("by_path", [True, False])
def test_the_stored_form_loses_nothing(model, tmp_path, by_path):
    with (path := tmp_path / "stored").open("w+b") as file:
        model.save(file)
        file.seek(0)
        loaded = BlockModel.load(path if by_path else file)
    assert loaded.info == model.info
    assert loaded.rows().equals(model.rows())
    assert (loaded.content("au") == model.content("au")).all()
    assert (loaded.tonnes() == model.tonnes()).all()


def test_only_the_columns_asked_for_are_loaded(model, tmp_path, monkeypatch):
    with (path := tmp_path / "stored").open("wb") as file:
        model.save(file)
    read, column = set(), storage._column
    monkeypatch.setattr(storage, "_column", lambda *given: read.add(given[2]["name"]) or column(*given))
    BlockModel.load(path).content("au")
    assert read == {"au"}


def test_a_later_version_is_refused(model, tmp_path, monkeypatch):
    with (path := tmp_path / "stored").open("wb") as file, monkeypatch.context() as later:
        later.setattr(storage, "VERSION", storage.VERSION + 1)
        model.save(file)
    with pytest.raises(PreconditionError):
        BlockModel.load(path)


def test_a_frame_turns_clockwise_about_its_pivot():
    frame = Frame(90, (100, 200, 0))
    assert frame.to_world([100, 210, 7]) == pytest.approx([110, 200, 7])
    tilted = Frame(30, (100, 200, 50), dip=20, pitch=10)
    assert tilted.to_model(tilted.to_world([1, 2, 3])) == pytest.approx([1, 2, 3])

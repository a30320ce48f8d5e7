"""However a file stacks realisations, they become au_1 to au_n."""

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pytest

from tests.readers.deposit import AU, CORNER, DENSITY, SHAPE, SIZE, TONNES
from tests.readers.files import PLACE, noticed, read, refusal, table, write

pytestmark = pytest.mark.usefixtures("hdf5_in_process")

COUNT = 12
STACK = (AU * np.random.default_rng(0).lognormal(0, 0.2, (COUNT, *SHAPE))).round(3)
FLAT = STACK.reshape(COUNT, -1)


def assert_is_stack(model, stack=STACK):
    names = model.matching("au_*", "key")
    assert names == [f"au_{number + 1}" for number in range(len(stack))]
    assert model.grid.origin == tuple(CORNER)
    np.testing.assert_allclose([model.content(name) for name in names], TONNES * stack, rtol=1e-6)


def long_table():
    return pd.concat([table().assign(au=grades, realization=number) for number, grades in enumerate(FLAT)])


def gslib(path, stated=COUNT, stack=STACK):
    grid = " ".join(map(str, [*SHAPE, *(CORNER + SIZE / 2), *SIZE, stated]))
    rows = np.vstack([np.column_stack([grades.ravel("F"), DENSITY.ravel("F")]) for grades in stack])
    np.savetxt(path, rows, "%.3f", header=f"SGSIM\n2 {grid}\nau\ndensity", comments="")
    return path


@pytest.mark.parametrize("stated", [COUNT, ""])
def test_gslib_repeats(path, stated):
    model = read(gslib(path, stated))
    assert_is_stack(model)
    assert noticed(model, "12 realisations, read as columns au_1 to au_12 (see model.shape)")
    assert read(path, shape=[9, 7, 8 * COUNT]).info.blocks == STACK.size


def test_realisations_that_are_all_alike_are_still_numbered(path):
    assert_is_stack(read(gslib(path, 2, [AU, AU])), np.array([AU, AU]))


def test_gslib_with_fewer_realisations_than_it_states_is_cut_off(path):
    assert "cut off" in refusal(gslib(path, COUNT + 1)).message


def test_gslib_repeats_with_coordinates(path):
    np.savetxt(path, long_table().iloc[:, :5], "%.3f", header="SGSIM\n5\nx\ny\nz\nau\ndensity", comments="")
    assert_is_stack(read(path))


def test_a_realisation_column_in_any_row_order(path):
    assert_is_stack(read(write(path, long_table().sample(frac=1, random_state=0))))
    assert refusal(write(path, long_table()[:-1])).metadata["field"] == "model.columns.realisation"
    assert "duplicate" in refusal(write(path, long_table().drop(columns="realization"))).message


def test_a_column_that_only_has_the_name_stays_a_grade(path):
    assert "sim" in read(write(path, table().assign(sim=AU.ravel()))).info.grades


def test_a_simulated_density_is_refused(path):
    frame = long_table()
    assert "only grades may" in refusal(write(path, frame.assign(density=2 + frame.realization / 10))).message


@pytest.mark.parametrize("axis", range(4))
def test_a_fourth_axis_is_told_by_the_arrays_beside_it(path, axis):
    with h5py.File(path, "w") as file:
        file.update(au=np.moveaxis(STACK, 0, axis), density=DENSITY)
    model = read(path, **PLACE)
    assert_is_stack(model)
    assert noticed(model, f"Axis {axis + 1} of au")
    assert model.info.options.realisation_axis == axis + 1
    assert refusal(path, **PLACE, realisation_axis=(axis + 1) % 4 + 1).metadata["column"] == "au"
    assert "au_1" not in read(path, **PLACE, realisation_axis=0).columns


@pytest.mark.parametrize("axis", range(4))
def test_a_stack_alone_is_told_by_its_grades_or_by_the_setting(path, axis):
    with h5py.File(path, "w") as file:
        file["au"] = np.moveaxis(STACK, 0, axis)
    model = read(path, **PLACE, density=1, **({} if axis in (0, 3) else {"realisation_axis": axis + 1}))
    np.testing.assert_allclose(model.content("au_7"), 120 * STACK[6])


@pytest.mark.parametrize("how", ["attribute", "labels", "vectors"])
def test_the_file_may_state_its_axes(path, how):
    with h5py.File(path, "w") as file:
        file["au"] = STACK.transpose(3, 0, 2, 1)
        if how == "attribute":
            file["au"].attrs["axes"] = "z, realisation, y, x"
        elif how == "labels":
            for axis, label in zip(file["au"].dims, ["z", "sim", "y", "x"], strict=True):
                axis.label = label
        else:
            file.update({a: CORNER[n] + (np.arange(SHAPE[n]) + 0.5) * SIZE[n] for n, a in enumerate("xyz")})
            file["realization"] = np.arange(COUNT)
    np.testing.assert_allclose(read(path, **PLACE, density=1).content("au_7"), 120 * STACK[6])


@pytest.mark.parametrize("grades", [FLAT, FLAT.T], ids=["rows", "columns"])
def test_a_matrix_beside_columns(path, grades):
    with h5py.File(path, "w") as file:
        file.update(table()[["x", "y", "z", "density"]].to_dict("series"), au=grades)
    assert_is_stack(read(path))


def test_an_array_in_each_row_of_a_compound_table(path):
    rows = np.zeros(AU.size, [("xyz", "f8", 3), ("density", "f8"), ("au", "f8", COUNT)])
    rows["xyz"], rows["density"], rows["au"] = table()[list("xyz")], DENSITY.ravel(), FLAT.T
    with h5py.File(path, "w") as file:
        file["blocks"] = rows
    assert_is_stack(read(path))


def test_matlab(path):
    variables = {"au": np.moveaxis(STACK, 0, 3), "density": DENSITY}
    hdf5storage.savemat(str(path), variables, appendmat=False, store_python_metadata=False)
    model = read(path, **PLACE)
    assert_is_stack(model)
    assert model.info.options.realisation_axis == 4

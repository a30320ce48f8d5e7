"""The study file as people save it, and changes to it from the command line."""

import codecs
import tomllib

import pytest

from stopeplan import InputError
from stopeplan.cli import scenarios
from stopeplan.cli.commands import invoke
from stopeplan.cli.overrides import changed, setting, variation
from stopeplan.cli.study import study_of
from stopeplan.cli.study_text import read_tables
from stopeplan.v1 import parameters_pb2 as pb
from tests.client import mine
from tests.client.scripted import scripted

TABLES = tomllib.loads(mine.STUDY)
TWO_METALS = changed(TABLES, [("economics.metals[1]", {"name": "Au", "price": 50})])


@pytest.fixture
def study(tmp_path):
    return mine.write(tmp_path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(study, encoding, newline):
    study.write_bytes(f"# Tiefe ±5 m³\n{mine.STUDY}".replace("\n", newline).encode(encoding))
    assert read_tables(study) == TABLES


def test_a_windows_code_page_is_read_and_reported(study):
    study.write_bytes(mine.STUDY.replace("mine.csv", "Erzkörper.csv").encode("cp1252"))
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert read_tables(study)["model"]["path"] == "Erzkörper.csv"


def test_a_line_in_a_code_page_leaves_the_others_as_they_are(study):
    study.write_bytes("# 5 m³\n".encode("cp1252") + mine.STUDY.replace("mine.csv", "Erzkörper.csv").encode())
    with pytest.warns(UserWarning, match="line 1, is not UTF-8"):
        assert read_tables(study)["model"]["path"] == "Erzkörper.csv"


@pytest.mark.parametrize(
    "path",
    [r'"data\new\tést.csv"', r'"data\\new\\t\u00e9st.csv"', r"'.\data\new\tést.csv'", '"data/new/tést.csv"'],
)
def test_windows_paths(study, tmp_path, path):
    model = tmp_path / "data" / "new" / "tést.csv"
    model.parent.mkdir(parents=True)
    model.touch()
    study.write_text(mine.STUDY.replace('"mine.csv"', path), encoding="utf-8")
    assert study_of(read_tables(study), tmp_path).model_file == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("price = 0.6", "price = 0,6", "line 12: not valid TOML"),
        ("price = 0.6", "price = 0,6", "decimal point"),
        ('"g/t"', "\u201cg/t\u201d", "straight quotes"),
        ('"ore_blocks"', "ore_blocks", "put text in quotes"),
        ("periods = 3", "periods = 3\nperiods = 4", "given twice"),
        ("[schedule]", "[shedule]", "did you mean 'schedule'?"),
        ("[schedule]", "[[schedule]]", "must be one table"),
        ("path =", "pth =", "did you mean 'path'?"),
        ("periods = 3", "time_limit = 3", "it belongs in [solver]"),
        ("recovery = 0.9", "recovery = 90", "economics.metals[0].recovery must be at most 1"),
        ("discount_rate = 0.1", "", "schedule.discount_rate is required"),
        ("periods = 3", "min_tonnes = 6e5", "is above schedule.max_tonnes"),
        ("periods = 3", 'method = "levels"\nlevel_delay = 1', "schedule.level_delay cannot apply"),
        ("mine.csv", "absent.csv", "absent.csv: there is no such file"),
        ('[model]\npath = "mine.csv"', "", "model.path is required"),
        (mine.STUDY, 'layout.stopes = "mine.csv"\nmodel.margin = 5', "cannot apply to the ready stopes"),
        ("[layout]", '[layout]\nstopes = "mine.csv"', "layout.stope_size cannot apply to the given stopes"),
        (mine.STUDY, 'layout.stopes = "mine.csv"\nschedule = { discount_rate = 0, joint = true }', "joint"),
        ("[layout]", "[layout]\nmin_grades = { au = 1 }", "min_grades.au is none of economics.metals"),
        ("stope_size = [40, 40, 120]", "stope_sizes = [[4, 4, 4], [4, 4]]", "layout.stope_sizes[1]"),
        ("[schedule]", '[schedule]\ngrade_limits = [{ metal = "au", min = 1 }]', "have no grade"),
        ("[layout]", '[export]\nformats = ["dwg"]\n[layout]', "export.formats cannot be 'dwg'"),
        ("[layout]", '[export]\nstart_date = "1/2/2027"\n[layout]', "YYYY-MM-DD"),
        (
            mine.STUDY[mine.STUDY.index("[schedule]") :],
            '[export]\nformats = "activities"',
            "needs a [schedule]",
        ),
        (mine.STUDY, "", "model.path is required"),
        (mine.STUDY, "x,y,z\n1,2,3\n", "stopeplan init"),
    ],
)
def test_a_bad_study_is_refused_before_any_upload(study, tmp_path, capsys, old, new, message):
    study.write_text(mine.STUDY.replace(old, new), encoding="utf-8")
    with scripted([InputError("it reached the server")]) as server:
        assert invoke(["run", str(study), "--out", str(tmp_path / "out"), "--server", server.address]) == 2
    assert message in capsys.readouterr().err
    assert server.calls == [] and not (tmp_path / "out").exists()


def test_a_file_that_is_not_text_is_refused(study):
    study.write_bytes(codecs.BOM_UTF16_LE + b"[\0m")
    with pytest.raises(InputError, match="not text, or is cut off"):
        read_tables(study)


@pytest.mark.parametrize("key", ["metals[1]", "metals.1", "metals.au", "metals[au]", 'metals."Au"'])
def test_set_reaches_a_metal_by_position_or_name(key):
    metals = changed(TWO_METALS, [setting(f"economics.{key}.price=60")])["economics"]["metals"]
    assert [metal["price"] for metal in metals] == [0.6, 60]


def test_set_makes_tables_and_lists_and_takes_bare_words():
    texts = [
        "economics.metals.price=2",
        "layout.stope_size[2]=60",
        "layout.method=total",
        r"model.path=C:\new\a=b.csv",
        "schedule.grade_limits[0].metal=ag",
        "schedule.grade_limits.ag.min=[1, 2]",
    ]
    tables = changed(TABLES, [("schedule.periods", None), *map(setting, texts)])
    assert tables["economics"]["metals"][0]["price"] == 2
    assert tables["layout"] == {"stope_size": [40, 40, 60], "method": "total"}
    assert tables["model"]["path"] == r"C:\new\a=b.csv"
    assert tables["schedule"]["grade_limits"] == [{"metal": "ag", "min": [1, 2]}]
    assert "periods" not in tables["schedule"] and TABLES["schedule"]["periods"] == 3


def test_a_number_that_is_also_a_name_is_not_taken_for_a_position():
    tables = {"rocks": [{"name": 1}, {"name": 2}]}
    with pytest.raises(InputError, match=r"the entry named 1 is \[0\]"):
        changed(tables, [setting("rocks.1.cost=5")])
    found = changed(tables, map(setting, ['rocks."1".cost=5', "rocks[1].cost=6"]))
    assert found == {"rocks": [{"name": 1, "cost": 5}, {"name": 2, "cost": 6}]}


def test_set_reaches_into_a_list_of_lists():
    texts = ["layout.sizes=[[1, 2, 3]]", "layout.sizes[1]=[4, 5, 6]", "layout.sizes[0][2]=9"]
    assert changed({}, map(setting, texts)) == {"layout": {"sizes": [[1, 2, 9], [4, 5, 6]]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("economics.metals.price=1", "must say which entry"),
        ("economics.metals.cu.price=1", "names no entry"),
        ("economics.metals[3].price=1", "past the end"),
        ("layout.stope_size[3]=1", "past the end"),
        ("layout.stope_size.z=1", "needs a position"),
        ("economics.mining_cost.ore=1", "neither a table nor a list"),
        ("economics..x=1", "not a dotted key"),
        ("solver.gap=", "takes KEY=VALUE"),
    ],
)
def test_a_set_that_cannot_be_followed_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        changed(TWO_METALS, [setting(text)])


def test_vary_splits_only_at_outer_commas():
    assert variation('k=[1,2], "a,b",{x=1,y=2},3') == ("k", ["[1,2]", '"a,b"', "{x=1,y=2}", "3"])


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        (["solver.seed=1,2", "solver.gap=0,1", "solver.threads=1,2"], "once or twice"),
        (["economics.metals.ag.price=1,2", "economics.metals[0].price=3,4"], "the same thing"),
        (["schedule.max_tonnes=1,500,000"], "must be a number"),
        (["schedule.min_tonnes=6e5,7e5"], "is above"),
        (["solver.seed=1,1"], "twice"),
        ([f"solver.seed={','.join(map(str, range(101)))}"], "at most 100"),
    ],
)
def test_a_bad_sweep_is_refused(study, varied, message):
    with pytest.raises(InputError, match=message):
        scenarios.sweep(TABLES, study.parent, [], varied)


def test_compare_schedules_the_level_layout_and_frees_sol_of_level_rules(study):
    texts = ["layout.method=total", "schedule.method=levels", "schedule.level_delay=1"]
    cases = {
        case.label: case.study
        for case in scenarios.methods(changed(TABLES, map(setting, texts)), study.parent, [])
    }
    assert list(cases) == ["LOT", "LOL", "SOT", "SOL"]
    assert cases["SOT"].layout == cases["SOL"].layout == cases["LOL"].layout != cases["LOT"].layout
    assert (cases["SOT"].schedule.method, cases["SOT"].schedule.level_delay) == (pb.SCHEDULE_METHOD_TOTAL, 1)
    assert not cases["SOL"].schedule.HasField("level_delay")


def test_compare_gives_slices_and_joint_planning_rows_of_their_own(study, capsys):
    slices = "{strike='x', heights=120, lengths=40, min_width=5, max_width=40}"
    texts = ["layout.method=slices", f"layout.slices={slices}", "layout.level_cost=9", "schedule.joint=true"]
    tables = changed(TABLES, map(setting, texts))
    cases = {case.label: case.study for case in scenarios.methods(tables, study.parent, [])}
    for case in cases.values():
        case.check()
    assert list(cases) == ["LOT", "LOL", "slices", "SOT", "SOL", "joint"]
    assert [label for label, case in cases.items() if case.schedule and case.schedule.joint] == ["joint"]
    assert [label for label, case in cases.items() if case.layout.HasField("slices")] == ["slices"]
    assert [label for label, case in cases.items() if not case.layout.level_cost] == ["LOT"]
    assert "not net of layout.level_cost" in capsys.readouterr().err
    with pytest.raises(InputError, match="beside the slices"):
        scenarios.methods(changed(tables, [("layout.stope_size", None)]), study.parent, [])

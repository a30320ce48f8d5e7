"""Study keys to messages, and back."""

import numpy as np
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from stopeplan import InputError
from stopeplan.api.plain import to_message, to_plain
from stopeplan.v1 import parameters_pb2 as pb


def test_a_table_survives_the_round_trip():
    table = {"periods": np.int64(4), "level_delay": 0, "direction": "Down", "max_tonnes": np.array([1, 2])}
    message = to_message(pb.ScheduleParameters, table | {"grade_limits": {"metal": "au", "min": 3}})
    assert message.HasField("level_delay") and not message.HasField("max_active_levels")
    assert (message.direction, message.max_tonnes) == (pb.DIRECTION_DOWN, [1, 2])
    assert message.grade_limits[0].min == [3]
    assert to_message(pb.ScheduleParameters, to_plain(message, nulls=True)) == message


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"periods": 2.5}, "schedule.periods must be a whole number"),
        ({"periods": float("nan")}, "schedule.periods must be a whole number"),
        ({"periods": 2**40}, "schedule.periods must be a whole number"),
        ({"periods": True}, "schedule.periods must be a number"),
        ({"discount_rate": "10%"}, "schedule.discount_rate must be a number"),
        ({"direction": "sideways"}, "choose from: up, down, any"),
        (
            {"grade_limits": [{"metl": "au"}]},
            "grade_limits[0].metl is not a known key; did you mean 'metal'?",
        ),
        ({"grade_limits": [3]}, "grade_limits[0] must be a table"),
    ],
)
def test_a_wrong_value_is_refused_by_its_key(table, message):
    with pytest.raises(InputError) as caught:
        to_message(pb.ScheduleParameters, table, "schedule")
    assert message in str(caught.value)


@pytest.fixture(scope="module")
def shapes():
    """A message with every shape of field that a parameter may take."""
    text = """
        name: "shapes.proto" syntax: "proto3"
        message_type { name: "Size" field { name: "size" number: 1 label: LABEL_REPEATED type: TYPE_DOUBLE } }
        message_type { name: "Rock" field { name: "cost" number: 1 type: TYPE_DOUBLE } }
        message_type {
          name: "Shapes"
          field { name: "sizes" number: 1 label: LABEL_REPEATED type_name: "Size" }
          field { name: "rocks" number: 2 label: LABEL_REPEATED type_name: "RocksEntry" }
          field { name: "costs" number: 3 label: LABEL_REPEATED type_name: "CostsEntry" }
          field { name: "exact" number: 4 type: TYPE_BOOL }
          nested_type {
            name: "RocksEntry" options { map_entry: true }
            field { name: "key" number: 1 type: TYPE_STRING }
            field { name: "value" number: 2 type_name: "Rock" }
          }
          nested_type {
            name: "CostsEntry" options { map_entry: true }
            field { name: "key" number: 1 type: TYPE_INT32 }
            field { name: "value" number: 2 type: TYPE_DOUBLE }
          }
        }
    """
    pool = descriptor_pool.DescriptorPool()
    pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Shapes"))


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ([[10, 10, 20], [20, 10, 20]], [[10, 10, 20], [20, 10, 20]]),
        (np.array([[10, 10, 20], [20, 10, 20]]), [[10, 10, 20], [20, 10, 20]]),
        ([{"size": [10, 10, 20]}, (20, 10, 20)], [[10, 10, 20], [20, 10, 20]]),
        ([10, 10, 20], [[10, 10, 20]]),
        ([], []),
    ],
)
def test_a_list_of_lists(shapes, given, read):
    message = to_message(shapes, {"sizes": given})
    assert [entry.size for entry in message.sizes] == to_plain(message)["sizes"] == read


def test_maps(shapes):
    table = {"rocks": {"oxide": {"cost": 3}, 7: {"cost": 4}}, "costs": {"1": 5, 2: 6, 3: None}}
    message = to_message(shapes, table | {"exact": np.True_})
    assert (message.rocks["7"].cost, message.costs, message.exact) == (4, {1: 5, 2: 6}, True)
    assert to_message(shapes, to_plain(message)) == message


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"sizes": [[1, 2], [1, "x"]]}, "layout.sizes[1] must be a number, not 'x'"),
        ({"rocks": {"oxide": {"cots": 3}}}, "layout.rocks.oxide.cots is not a known key"),
        ({"rocks": [1]}, "layout.rocks must be a table"),
        ({"costs": {"top": 1}}, "layout.costs.top must be a number"),
        ({"costs": {"1": 1, "01": 2}}, "layout.costs.01 is given twice"),
    ],
)
def test_a_wrong_entry_is_refused_by_its_place(shapes, table, message):
    with pytest.raises(InputError) as caught:
        to_message(shapes, table, "layout")
    assert message in str(caught.value)

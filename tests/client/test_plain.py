"""Study keys to messages, and back."""

import numpy as np
import pytest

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

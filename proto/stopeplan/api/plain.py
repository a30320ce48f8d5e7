"""Messages as plain data, spelled as in a study file or summary.json, and back."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from stopeplan.api.errors import bad_parameter
from stopeplan.api.parameters import M, fields_of, is_map, join, spelling, spellings, suggestion


def to_message(kind: type[M], table: Mapping[str, Any], key: str = "") -> M:
    """The message that a study file's table describes. `key` is the table's dotted place, for errors.

    One value serves for a list of one, and None for a key left out. Ranges are left to `resolve`.
    """
    message = kind()
    _fill(message, table, key)
    return message


def to_plain(message: Message, *, nulls: bool = False) -> dict[str, Any]:
    """The reverse of `to_message`. With `nulls`, this message's own unset fields appear as None."""
    table: dict[str, Any] = {}
    for field in fields_of(message).values():
        value = getattr(message, field.name)
        if is_map(field):
            assert field.message_type
            table[field.name] = {k: _plain(value[k], field.message_type.fields[1]) for k in sorted(value)}
        elif field.is_repeated:
            table[field.name] = [_plain(item, field) for item in value]
        elif not field.has_presence or message.HasField(field.name):
            table[field.name] = _plain(value, field)
        elif nulls:
            table[field.name] = None
    return table


def _plain(value: Any, field: FieldDescriptor) -> Any:
    if field.enum_type:
        return spelling(field.enum_type, value)
    if isinstance(value, Timestamp):
        return value.ToJsonString()
    return to_plain(value) if field.message_type else value


def _fill(message: Message, table: object, key: str) -> None:
    message.SetInParent()
    fields = fields_of(message)
    for name, value in _table(table, key).items():
        place = join(key, name)
        if name not in fields:
            raise bad_parameter(place, f"is not a known key; {suggestion(str(name), fields)}")
        if value is None:
            continue
        field, target = fields[name], getattr(message, name)
        if is_map(field):
            assert field.message_type
            for entry, item in _table(value, place).items():
                if field.message_type.fields[1].message_type:
                    _fill(target[str(entry)], item, join(place, entry))
                else:
                    target[str(entry)] = _scalar(item, field.message_type.fields[1], join(place, entry))
        elif field.is_repeated:
            several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
            for index, item in enumerate(value if several else [value]):
                if field.message_type:
                    _fill(target.add(), item, f"{place}[{index}]")
                else:
                    target.append(_scalar(item, field, place))
        elif field.message_type:
            _fill(target, value, place)
        else:
            setattr(message, name, _scalar(value, field, place))


def _table(value: object, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise bad_parameter(key, f"must be a table of keys, not {value!r}")
    return value


def _scalar(value: Any, field: FieldDescriptor, key: str) -> Any:
    if field.enum_type:
        words = spellings(field.enum_type)
        word = value.strip().lower().replace("-", "_") if isinstance(value, str) else None
        if word not in words:
            raise bad_parameter(key, f"cannot be {value!r}; choose from: {', '.join(words)}")
        return words[word]
    if field.type == FieldDescriptor.TYPE_STRING:
        # Positions and dates are natural to write without quotes.
        if isinstance(value, str) or type(value) is int or hasattr(value, "isoformat"):
            return str(value)
        raise bad_parameter(key, f"must be text, not {value!r}")
    if field.type == FieldDescriptor.TYPE_BOOL:
        if not isinstance(value, bool):
            raise bad_parameter(key, f"must be true or false, not {value!r}")
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise bad_parameter(key, f"must be a number, not {value!r}")
    number: Any = value
    if field.type == FieldDescriptor.TYPE_DOUBLE:
        if isinstance(number, int) and abs(number) > 1e308:
            raise bad_parameter(key, "is too large")
        return float(number)
    bits = 31 if field.type == FieldDescriptor.TYPE_INT32 else 63
    if not abs(number) < 2**bits or number != int(number):
        raise bad_parameter(key, f"must be a whole number under {2**bits:,}, not {value!r}")
    return int(number)

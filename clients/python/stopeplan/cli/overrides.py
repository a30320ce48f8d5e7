"""`--set`, `--unset` and `--vary`: changes to a study's tables, by dotted key."""

import re
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

from stopeplan.api.errors import InputError, bad_parameter
from stopeplan.api.parameters import suggestion
from stopeplan.cli.study_text import parse

Tables = dict[str, Any]
# None removes the key.
Change = tuple[str, Any]

_WORD = r"""(?:"[^"]*"|[^\s.\[\]"=]+)"""
_KEY = re.compile(rf"{_WORD}(?:\.{_WORD}|\[{_WORD}\])*")


def setting(text: str) -> Change:
    key, value = _split(text, "--set", "KEY=VALUE, such as solver.time_limit=30")
    return key, value_of(key, value)


def variation(text: str) -> tuple[str, list[str]]:
    """The key of a `--vary`, and its values as they were typed."""
    key, listed = _split(text, "--vary", "KEY=V1,V2,..., such as economics.mining_cost=20,24,28")
    values, depth = [""], 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|.""", listed, re.DOTALL):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    values = [value.strip() for value in values]
    if not all(values):
        raise bad_parameter(key, "has an empty value in --vary")
    if len(set(values)) < len(values):
        raise bad_parameter(key, "has the same value twice in --vary")
    return key, values


def value_of(key: str, text: str) -> Any:
    """A TOML value. Anything else is text, because shells strip quotes."""
    name = "path" if key.endswith((".path", ".stopes")) else "value"
    try:
        [value] = parse(f"{name} = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def changed(tables: Tables, changes: Iterable[Change]) -> Tables:
    """A copy with the changes made. An entry of a list is chosen by its position from 0, or by its name."""
    tables = deepcopy(tables)
    for key, value in changes:
        if not _KEY.fullmatch(key):
            raise InputError(f"'{key}' is not a dotted key, such as economics.metals[0].price")
        _change(tables, re.findall(rf"\[?{_WORD}", key), deepcopy(value), key)
    return tables


def _split(text: str, option: str, form: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option} takes {form}, not '{text}'")
    return key, value


def _change(holder: Any, words: list[str], value: Any, key: str) -> None:
    word, rest = _bare(words[0]), words[1:]
    place: int | str = word
    if isinstance(holder, list):
        if (position := _position(holder, words[0], key, is_last=not rest)) is None:
            return _change(holder[0], words, value, key)
        place, present = position, position < len(holder)
    elif isinstance(holder, dict):
        present = word in holder
    else:
        raise bad_parameter(key, f"reaches into {holder!r}, which is neither a table nor a list")
    if not present:
        if value is None:
            raise bad_parameter(key, "is not in the study, so it cannot be unset")
        empty: object = [] if rest and rest[0] in ("0", "[0") else {}
        if isinstance(holder, list):
            holder.append(empty)
        else:
            holder[place] = empty
    if rest:
        _change(holder[place], rest, value, key)
    elif value is None:
        del holder[place]
    else:
        holder[place] = value
    return None


def _bare(typed: str) -> str:
    return typed.removeprefix("[").strip('"')


def _position(entries: list[Any], typed: str, key: str, *, is_last: bool) -> int | None:
    """One past the end adds a table or a list. None: `typed` is a key of the only entry."""
    word, tables = _bare(typed), all(isinstance(entry, dict) for entry in entries)
    names = [str(entry.get("name", entry.get("metal", ""))) for entry in entries] if tables else []
    matches = [index for index, name in enumerate(names) if name.lower() == word.lower()]
    if re.fullmatch(r"\[?[0-9]{1,8}", typed):
        # Rock types are often named by number.
        if typed == word and matches not in ([], [int(word)]):
            raise bad_parameter(
                key, f"may mean a name or a position; the entry named {word} is [{matches[0]}]"
            )
        grows = tables or (is_last and all(isinstance(entry, list) for entry in entries))
        if int(word) >= len(entries) + grows:
            raise bad_parameter(key, f"is past the end of a list of {len(entries)}; positions count from 0")
        return int(word)
    if not tables:
        raise bad_parameter(key, f"needs a position from 0 in place of '{word}'")
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise bad_parameter(key, f"fits {len(matches)} entries; choose one by its position from 0")
    if not is_last:
        raise bad_parameter(key, f"names no entry of the list; {suggestion(word, names)}")
    if len(entries) != 1:
        example = f"{key.removesuffix(word)}{names[0] if names else 0}.{word}"
        raise bad_parameter(key, f"must say which entry of the list, as in {example}")
    return None

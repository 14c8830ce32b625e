"""The fields that a MATLAB or Octave file assigns. One that only running the file would give is refused."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.grids.matlab_values import Unreadable, literal, scalar

_JOINED = "\f"
"""Stands for the end of a continued line: a space that counts as a line."""
# A quote straight after a value transposes it.
_NO_CODE = re.compile(r"""[%#].*|\.\.\..*\n?|'(?<![\w)\]}.']')(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
_BRACKET, _BRACKET_OR_END = re.compile(r"[\[\](){}]"), re.compile(r"[\[\](){};,\n]")
_ASSIGNMENT = re.compile(r"(\[[^\]=]*\]|[A-Za-z]\w*(?:\.\w+)*)\s*([({.][^=]*)?=(?!=)\s*")
_HARMLESS = re.compile(r"define_constants|end|endfunction|clc|(disp|fprintf|warning)\b.*", re.DOTALL)
_OPENS, _CLOSES = re.compile(r"(if|for|while|switch|try)\b"), re.compile(r"end(if|for|while|switch|_try_catch)?")


def read_fields(text: str, path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Of the struct that the file returns, or of its plain variables if it has no struct."""
    script = _Script(text, path)
    script.follow(wanted)
    structs = [name.removesuffix(".bus") for name in script.names if name.endswith(".bus")]
    if len(structs) > 1 and not script.outputs:
        raise InputError(f"{path} holds several cases ({', '.join(structs)}). Keep one in a file.")
    outputs = script.outputs or structs
    prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
    for name in (prefix[:-1], *(prefix + field for field in wanted)):
        if isinstance(script.names.get(name), InputError):
            raise script.names[name]
    return {name.removeprefix(prefix): value for name, value in script.names.items() if name.startswith(prefix)}


class _Script:
    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.lines = re.split(r"\r\n?|\n", text.replace(_JOINED, " ").rstrip("\x1a"))
        self.outputs: list[str] = []
        self.names: dict[str, Any] = {}
        """Variables, fields and quoted texts. One that cannot be known holds the error to raise if it is needed."""
        self.code = _NO_CODE.sub(self._set_aside, "\n".join(self._outside_block_comments())) + "\n"

    def _outside_block_comments(self) -> Iterator[str]:
        depth = 0
        for line in self.lines:
            depth += line.strip() in ("%{", "#{")
            yield "" if depth else line
            depth -= depth > 0 and line.strip() in ("%}", "#}")

    def _set_aside(self, match: re.Match[str]) -> str:
        mark = match[0][0]
        if mark not in "'\"":
            return _JOINED if mark == "." else ""
        key = f"${len(self.names)}"
        self.names[key] = match[0][1:-1].replace(2 * mark, mark)
        return key

    def _line(self, at: int) -> int:
        return self.code.count("\n", 0, at) + self.code.count(_JOINED, 0, at) + 1

    def _is_code(self, at: int) -> InputError:
        line = self._line(at)
        return InputError(
            f"{self.path}, line {line}: the case depends on MATLAB code ({self.lines[line - 1].strip()[:70]}), which "
            "cannot be run here. Load it in MATPOWER, and save it with savecase. If the line is a remark, start it "
            "with %."
        )

    def _statements(self) -> Iterator[tuple[int, str]]:
        start = at = depth = 0
        while mark := (_BRACKET if depth else _BRACKET_OR_END).search(self.code, at):
            at, depth = mark.end(), max(0, depth + (mark[0] in "([{") - (mark[0] in ")]}"))
            if mark[0] in ";,\n":
                if statement := self.code[start : mark.start()].lstrip():
                    yield mark.start() - len(statement), statement.rstrip()
                start = at
        if rest := self.code[start:].lstrip():
            raise InputError(
                f"{self.path} has no complete table {re.split(r'[ =]', rest, maxsplit=1)[0][:40]}: a bracket opened "
                f"from line {self._line(len(self.code) - len(rest))} on never closes. Close it, or copy the file "
                "again if it is truncated."
            )

    def follow(self, wanted: Collection[str]) -> None:
        """Go through the statements of the first function. A block under a switch that is off is passed over."""
        skipped = 0
        for number, (at, code) in enumerate(self._statements()):
            if skipped:
                if skipped == 1 and re.match(r"else(if)?\b", code):
                    raise self._is_code(at)
                skipped += bool(_OPENS.match(code)) - bool(_CLOSES.fullmatch(code))
            elif re.match(r"(function|return)\b", code):
                if number:
                    return
                self.outputs = re.findall(r"\w+", code.rpartition("=")[0])[1:]
            elif re.match(r"if\b", code) and scalar(code[2:].strip(), self.names) == 0:
                skipped = 1
            elif (target := _ASSIGNMENT.match(code)) and not _OPENS.match(code) and "evalc" not in code:
                self._assign(target, at, wanted)
            elif not _HARMLESS.fullmatch(code):
                raise self._is_code(at)

    def _assign(self, target: re.Match[str], at: int, wanted: Collection[str]) -> None:
        name, code, value = target[1], target.string[target.end() :], None
        code = re.sub(r"^struct(\(\s*\))?$", "[]", code)
        again = name in self.names and name.rpartition(".")[2] in wanted
        again |= any(f"{name}.{field}" in self.names for field in wanted)
        try:
            if not (again or target[2] or name.startswith("[")):
                value = literal(code, self.names)
        except Unreadable as error:
            line = self._line(at + target.end() + error.offset)
            value = InputError(f"{self.path}, line {line}: in {name}, {error}. Correct that row.")
        for each in re.findall(r"[\w.]+", name):
            if not isinstance(self.names.get(each), InputError):  # the first cause is the one to tell
                self.names[each] = self._is_code(at) if value is None else value

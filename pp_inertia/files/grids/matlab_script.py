"""The fields that a MATLAB or Octave file assigns. One that only running the file would give is refused."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.grids.matlab_values import Unreadable, literal, scalar

_CONTINUATION = "\f"
"""Stands for the end of a continued line: a space that counts as a line."""
_COMMENT_OR_TEXT = re.compile(
    r"[%#].*"  # a comment
    r"|\.\.\..*\n?"  # a continuation
    r"|'(?<![\w)\]}.']')(?:[^'\n]|'')*'"  # a text, unless the quote follows a value and so transposes it
    r'|"(?:[^"\n]|"")*"'
)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_ASSIGNMENT = re.compile(r"(?P<target>\[[^\]=]*\]|[A-Za-z]\w*(?:\.\w+)*)\s*(?P<subscript>[({.][^=]*)?=(?!=)\s*")
_HARMLESS = re.compile(r"define_constants|end|endfunction|clc|(disp|fprintf|warning)\b.*", re.DOTALL)
_BLOCK_START = re.compile(r"(if|for|while|switch|try)\b")
_BLOCK_END = re.compile(r"end(if|for|while|switch|_try_catch)?")


def read_fields(text: str, path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Of the struct that the file returns, or of its plain variables if it has no struct."""
    script = _Script(text, path)
    script.follow(wanted)
    structs = [name.removesuffix(".bus") for name in script.names if name.endswith(".bus")]
    if len(structs) > 1 and not script.outputs:
        raise InputError(f"{path} holds several cases ({', '.join(structs)}). Keep one in a file.")
    outputs = script.outputs or structs
    struct = outputs[0] if len(outputs) == 1 else ""
    prefix = f"{struct}." if struct else ""
    for name in (struct, *(prefix + field for field in wanted)):
        if isinstance(script.names.get(name), InputError):
            raise script.names[name]
    return {name.removeprefix(prefix): value for name, value in script.names.items() if name.startswith(prefix)}


def _blank_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        if line.strip() in ("%{", "#{"):
            depth += 1
        yield "" if depth else line
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1


class _Script:
    """A file's code without comments and texts, and what it assigns. An offset is a position in `code`."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        text = text.replace(_CONTINUATION, " ").rstrip("\x1a")
        self.lines = re.split(r"\r\n?|\n", text)
        self.outputs: list[str] = []
        self.names: dict[str, Any] = {}
        """Variables, fields and quoted texts. One that cannot be known holds the error to raise if it is needed."""
        text = "\n".join(_blank_block_comments(self.lines))
        self.code = _COMMENT_OR_TEXT.sub(self._placeholder, text) + "\n"

    def _placeholder(self, match: re.Match[str]) -> str:
        """What stays in the code of a comment, a continuation or a text. A text is kept under a new name."""
        if match[0].startswith(("%", "#")):
            return ""
        if match[0].startswith("..."):
            return _CONTINUATION
        quote = match[0][0]
        name = f"${len(self.names)}"
        self.names[name] = match[0][1:-1].replace(quote + quote, quote)
        return name

    def _line_number(self, offset: int) -> int:
        return self.code.count("\n", 0, offset) + self.code.count(_CONTINUATION, 0, offset) + 1

    def _needs_matlab(self, offset: int) -> InputError:
        line = self._line_number(offset)
        excerpt = self.lines[line - 1].strip()[:70]
        return InputError(
            f"{self.path}, line {line}: the case depends on MATLAB code ({excerpt}), which cannot be run here. "
            "Load it in MATPOWER, and save it with savecase. If the line is a remark, start it with %."
        )

    def _unclosed_bracket(self, rest: str) -> InputError:
        name = re.split(r"[ =]", rest, maxsplit=1)[0][:40]
        line = self._line_number(len(self.code) - len(rest))
        return InputError(
            f"{self.path} has no complete table {name}: a bracket opened from line {line} on never closes. "
            "Close it, or copy the file again if it is truncated."
        )

    def _statements(self) -> Iterator[tuple[int, str]]:
        """Each with its offset. Within brackets, nothing ends a statement."""
        start = 0
        offset = 0
        depth = 0
        while True:
            pattern = _BRACKET if depth else _BRACKET_OR_END
            mark = pattern.search(self.code, offset)
            if not mark:
                break
            offset = mark.end()
            if mark[0] in "([{":
                depth += 1
            elif mark[0] in ")]}":
                depth = max(0, depth - 1)
            else:
                statement = self.code[start : mark.start()].lstrip()
                if statement:
                    yield mark.start() - len(statement), statement.rstrip()
                start = offset
        rest = self.code[start:].lstrip()
        if rest:
            raise self._unclosed_bracket(rest)

    def follow(self, wanted: Collection[str]) -> None:
        """Go through the statements of the first function. A block under a switch that is off is passed over."""
        statements = self._statements()
        for number, (offset, code) in enumerate(statements):
            assignment = _ASSIGNMENT.match(code)
            if re.match(r"(function|return)\b", code):
                if number > 0:
                    return
                declared = code.rpartition("=")[0]
                self.outputs = re.findall(r"\w+", declared)[1:]
            elif re.match(r"if\b", code) and scalar(code.removeprefix("if").strip(), self.names) == 0:
                self._skip_block(statements)
            elif assignment and not _BLOCK_START.match(code) and "evalc" not in code:
                self._assign(assignment, offset, wanted)
            elif not _HARMLESS.fullmatch(code):
                raise self._needs_matlab(offset)

    def _skip_block(self, statements: Iterator[tuple[int, str]]) -> None:
        """Use up the statements to the end of an `if` block. An `else` of that block would have to be run."""
        depth = 1
        for offset, code in statements:
            if depth == 1 and re.match(r"else(if)?\b", code):
                raise self._needs_matlab(offset)
            if _BLOCK_START.match(code):
                depth += 1
            elif _BLOCK_END.fullmatch(code):
                depth -= 1
            if depth == 0:
                return

    def _assign(self, assignment: re.Match[str], offset: int, wanted: Collection[str]) -> None:
        target = assignment["target"]
        is_one_whole_name = not assignment["subscript"] and not target.startswith("[")
        value = None
        if is_one_whole_name and not self._overwrites(target, wanted):
            value = self._right_side(assignment, offset)
        for name in re.findall(r"[\w.]+", target):
            if not isinstance(self.names.get(name), InputError):  # the first cause is the one to tell
                self.names[name] = self._needs_matlab(offset) if value is None else value

    def _overwrites(self, target: str, wanted: Collection[str]) -> bool:
        """Whether the target is a wanted field that has a value already, or a struct that holds one."""
        if target in self.names and target.rpartition(".")[2] in wanted:
            return True
        return any(f"{target}.{field}" in self.names for field in wanted)

    def _right_side(self, assignment: re.Match[str], offset: int) -> Any:
        """Its value, None if it is no literal, or the error to raise for a faulty table."""
        code = assignment.string[assignment.end() :]
        code = re.sub(r"^struct(\(\s*\))?$", "[]", code)
        try:
            return literal(code, self.names)
        except Unreadable as error:
            line = self._line_number(offset + assignment.end() + error.offset)
            return InputError(f"{self.path}, line {line}: in {assignment['target']}, {error}. Correct that row.")

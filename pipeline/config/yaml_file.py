"""Reads YAML as text, lists and mappings, remembering the line of every key, and fills in variables.

YAML 1.1's guesses (`NO` is false, `010` is 8) are never made: scalars stay text until the model, which
knows what each key holds, converts them.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import yaml
from yaml.reader import ReaderError

from pipeline.core.errors import UsageError
from pipeline.transforms.encodings import detect_encoding

# The keys and list indexes that lead to a value, such as ("sources", 0, "format").
KeyPath = tuple[str | int, ...]

# Anything that looks like a variable. With a second $ in front, it stands for its own text.
_REFERENCE = re.compile(r"\$?\$\{[^{}\n]*\}")
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-(.*))?\}")
# Brackets in `${VAR}` and `tags[].id` would end a scalar inside [...] or {...}, so they are hidden
# from the parser. Variables are filled in after parsing, where no value can change the structure.
_HIDDEN = re.compile(rf"{_REFERENCE.pattern}|(?<=\w)(?:\[(?:\d*|[\w.@/-]+=[\w.@/:+-]*)\])+")
_PLACEHOLDER = re.compile("\U000f0000(\\d+)\U000f0001")
# Text copied from a web page has spaces, in the indentation or around a key, that YAML takes for letters.
ODD_SPACE = re.compile(r"[\xa0\u2000-\u200b\u202f\u3000]")
_ODD_INDENT = re.compile(rf"^[ -]*+(?:[\w.-]++(?:: *|(?=.:)))?({ODD_SPACE.pattern})", re.MULTILINE)
_NULLS = {"", "~", "null", "Null", "NULL"}
# Anchors that refer to anchors can make a small file expand without bound.
_MAX_VALUES = 200_000


class Unquoted(str):
    """A scalar written without quotes, which may therefore mean a number or a boolean."""


@dataclass
class Origin:
    """The file that a config came from: its name, its text, and the line of each key."""

    name: str
    text: str = field(default="", repr=False)
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def error(self, path: Sequence[str | int], message: str) -> UsageError:
        """Makes an error that names the file, line and key. A key that is absent gets its parent's line."""
        lines = (self.lines.get(tuple(path[:length])) for length in range(len(path), -1, -1))
        line = next(filter(None, lines), 1)
        if key := key_path_text(path):
            message = f"{key}: {message}"
        return UsageError(f"{self.name}, line {line}: {message}")


def key_path_text(path: Sequence[str | int]) -> str:
    """Writes a key path as errors show it: sources[0].format."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


def read_yaml(path: Path) -> tuple[object, Origin]:
    """Reads a YAML file in any Unicode encoding, and parses it as `parse_yaml` does."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    encoding, start = detect_encoding(data)
    try:
        text = data[start:].decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8; save the file as UTF-8") from error
    return parse_yaml(text, str(path))


def parse_yaml(text: str, name: str) -> tuple[object, Origin]:
    """Returns the document as text, lists and mappings, with its variables filled in."""
    if space := _ODD_INDENT.search(text):
        line = text.count("\n", 0, space.end()) + 1
        raise UsageError(
            f"{name}, line {line}: replace the character U+{ord(space[1]):04X} with a plain space"
        )
    reader = _Reader(Origin(name, text))
    text = _HIDDEN.sub(reader.hide, text)
    try:
        root = _compose(text)
        return None if root is None else reader.value(root, ()), reader.origin
    except yaml.MarkedYAMLError as error:
        raise UsageError(f"{name}, {_syntax_message(error)}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise UsageError(f"{name}, line {line}: remove the character U+{error.character:04X}") from None
    except RecursionError:
        raise UsageError(f"{name}: nested too deeply, or an anchor holds itself") from None


def _compose(text: str) -> yaml.Node | None:
    """Parses the text into nodes, taking any tab outside the indentation as a space.

    YAML forbids tabs only in indentation, but PyYAML refuses them wherever a space could stand.
    """
    while True:
        try:
            root: yaml.Node | None = yaml.compose(text, Loader=yaml.BaseLoader)
            return root
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark
            if mark is None or not _is_at_tab(mark):
                raise
            before, after = text[: mark.index], text[mark.index :].lstrip("\t ")
            is_indentation = not before[mark.index - mark.column :].strip()
            if is_indentation and after[:1] not in "#\r\n":
                raise
            text = f"{before} {after}"


def _is_at_tab(mark: yaml.Mark | None) -> bool:
    return mark is not None and (mark.buffer or "")[mark.pointer : mark.pointer + 1] == "\t"


def _syntax_message(error: yaml.MarkedYAMLError) -> str:
    # The parser's own message quotes the line, which may hold a password.
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    if _is_at_tab(mark):
        return f"line {line}: YAML does not take tabs here; use spaces"
    problem = re.sub(r"(alias|handle) '.*'", r"\1", error.problem or "")
    begun = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"line {line}: not valid YAML: {problem}{begun}; check the indentation and the quotes"


class _Reader:
    """Turns PyYAML's nodes into plain values, and notes the line of each key in `origin`."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._hidden: list[str] = []
        self._values = 0

    def hide(self, match: re.Match[str]) -> str:
        """Returns a placeholder for text that the parser must not see. `_text` puts the text back."""
        self._hidden.append(match[0])
        return f"\U000f0000{len(self._hidden) - 1}\U000f0001"

    def value(self, node: yaml.Node, path: KeyPath) -> object:
        self.origin.lines.setdefault(path, node.start_mark.line + 1)
        self._values += 1
        if self._values > _MAX_VALUES:
            raise self.origin.error((), f"anchors expand to more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(child, (*path, index)) for index, child in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return {key: self.value(child, (*path, key)) for key, child in self._entries(node, path).items()}
        assert isinstance(node, yaml.ScalarNode)
        # The node takes up space and yet is empty, so YAML has read its text as a tag or an anchor.
        if not node.value and not node.style and node.end_mark.index > node.start_mark.index:
            raise self.origin.error(path, "put a value that begins with ! or & in quotes")
        if node.style:
            return self._text(node, path)
        return None if node.value in _NULLS else Unquoted(self._text(node, path))

    def _entries(self, node: yaml.Node, path: KeyPath) -> dict[str, yaml.Node]:
        """Returns a mapping's entries, with those that it inherits through `<<`."""
        if not isinstance(node, yaml.MappingNode):
            raise self.origin.error(path, "`<<` takes the anchor of a mapping")
        inherited: dict[str, yaml.Node] = {}
        direct: dict[str, yaml.Node] = {}
        lines: dict[KeyPath, int] = {}
        for key_node, child in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.origin.error(path, "a key must be text; put it in quotes")
            key = self._text(key_node, path)
            if child.value == "" and not key_node.style and re.search("[:=]", key):
                # The key is not shown, since it has swallowed its value, which may be a password.
                self.origin.lines[path] = key_node.start_mark.line + 1
                raise self.origin.error(path, "write key: value, with a space after the colon")
            if key == "<<":
                for parent in child.value if isinstance(child, yaml.SequenceNode) else [child]:
                    inherited = self._entries(parent, path) | inherited
                continue
            earlier_line = lines.get((*path, key))
            self.origin.lines[*path, key] = lines[*path, key] = key_node.start_mark.line + 1
            if earlier_line:
                raise self.origin.error(
                    (*path, key), f"already given on line {earlier_line}; keep one of the two"
                )
            direct[key] = child
        return inherited | direct

    def _text(self, node: yaml.ScalarNode, path: KeyPath) -> str:
        return _PLACEHOLDER.sub(lambda match: self._reveal(self._hidden[int(match[1])], path), node.value)

    def _reveal(self, hidden: str, path: KeyPath) -> str:
        try:
            return fill_variables(hidden)
        except ValueError as error:
            raise self.origin.error(path, str(error)) from None


def fill_variables(text: str) -> str:
    """Replaces each variable with its value. Raises ValueError for one that is malformed or not set."""
    return _REFERENCE.sub(lambda match: _value_of(match[0]), text)


def _value_of(reference: str) -> str:
    if reference.startswith("$$"):
        return reference[1:]
    match = _VARIABLE.fullmatch(reference)
    if match is None:
        raise ValueError("write a variable as ${NAME} or ${NAME:-default}, a literal as $${")
    name, default = match.groups()
    value = os.environ.get(name)
    if default is not None:
        return value or default
    if value is None:
        raise ValueError(f"the variable {name} is not set; set it, or write ${{{name}:-default}}")
    return value

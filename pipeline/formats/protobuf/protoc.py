"""Compiles .proto text with protoc, from grpcio-tools.

It runs in a process of its own, with limits, so that no schema can crash or stall a worker.
"""

import re
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from pipeline.core.errors import UnavailableError
from pipeline.formats.charsets import decode_text
from pipeline.formats.schemas import SchemaError, SchemaText

_CPU_SECONDS = 5
_TIMEOUT_SECONDS = 60
_INVALID_SCHEMA_STATUS = 3
# Its arguments are the CPU seconds, the exit status for an invalid schema, and then those of protoc.
_PROGRAM = """
import contextlib, resource, sys
from grpc_tools import protoc
limits = {resource.RLIMIT_AS: 2**30, resource.RLIMIT_FSIZE: 2**16, resource.RLIMIT_CORE: 0}
for kind, most in {**limits, resource.RLIMIT_CPU: int(sys.argv[1])}.items():
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))
sys.exit(protoc.main(["protoc", *sys.argv[3:]]) and int(sys.argv[2]))
"""
_OVER_A_LIMIT = {-signal.SIGXCPU, -signal.SIGABRT, -signal.SIGSEGV}
_IMPORT = re.compile(r"""\bimport\s*+(?:(?:public|weak|option)\s*+)?["']([^"'\n]{1,255}+)["']""")
# Nothing that protoc's command line would take for an option, a separator or a way out of a folder.
_PLAIN_NAME = re.compile(r"(?=.{1,255}$)\w[\w .+@-]*+(?:/\w[\w .+@-]*+)*+")
# Confluent's Java serializer writes a map out as a message with this option, which protoc refuses in text.
# An option that means nothing to us carries the mark through.
_MAP_ENTRY = re.compile(r"\boption\s++map_entry(?=\s*+=)")
_STAND_IN_OPTION = "no_standard_descriptor_accessor"


def imports_of(text: str) -> list[str]:
    """Lists the files that a text imports.

    It also finds imports in comments, so a name that leads nowhere is for protoc to judge.
    """
    return [name for name in _IMPORT.findall(text) if _PLAIN_NAME.fullmatch(name)]


def read_with_imports(path: Path) -> list[SchemaText]:
    """Reads a .proto file and all that it imports. The file itself comes last.

    An import is looked for in the file's folder, then in each folder above it.
    """
    texts = {path.name: decode_text(path.read_bytes(), "utf-8")}
    waiting = imports_of(texts[path.name])
    while waiting:
        name = waiting.pop()
        found = next(filter(Path.is_file, (folder / name for folder in path.absolute().parents)), None)
        if found and name not in texts:
            texts[name] = decode_text(found.read_bytes(), "utf-8")
            waiting += imports_of(texts[name])
    return [SchemaText(name, text) for name, text in reversed(texts.items())]


def compile_texts(
    texts: Sequence[SchemaText], compiled: Iterable[FileDescriptorProto], roots: Iterable[str]
) -> list[FileDescriptorProto]:
    """Compiles the files named `roots` and their imports, from `texts` and those already `compiled`."""
    import_module("grpc_tools")
    try:
        with TemporaryDirectory(prefix="sketchpipe-", dir=_writable_folder()) as name:
            folder = Path(name)
            (folder / "compiled").write_bytes(FileDescriptorSet(file=compiled).SerializeToString())
            arguments = ["--descriptor_set_in=compiled", "--include_imports", "-o/dev/stdout"]
            # Files are numbered, so no name from a registry becomes a path.
            for number, (name, text) in enumerate(texts):
                if not _PLAIN_NAME.fullmatch(name):
                    raise SchemaError(f"{name[:80]!r} cannot be the name of a .proto file")
                marked = _MAP_ENTRY.sub(f"option {_STAND_IN_OPTION}", text)
                (folder / f"{number}.text").write_bytes(marked.encode(errors="replace"))
                arguments.append(f"--proto_path={name}={number}.text")
            files = list(FileDescriptorSet.FromString(_run([*arguments, *roots], folder)).file)
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = error if isinstance(error, OSError) else f"no answer in {_TIMEOUT_SECONDS} s"
        raise UnavailableError(
            f"could not run protoc ({reason}); it needs a process, and a folder to write in: see TMPDIR"
        ) from None
    for file in files:
        _restore_maps(file.message_type)
    return files


def _writable_folder() -> str:
    try:
        return gettempdir()
    except FileNotFoundError:
        # A container with a read-only root still has this one.
        return "/dev/shm"


def _run(arguments: list[str], folder: Path) -> bytes:
    """Runs protoc and returns its output.

    Raises SchemaError if the schema is at fault, and UnavailableError if the machine is.
    """
    with (folder / "errors").open("w+", errors="replace") as errors:
        ended = subprocess.run(
            [
                sys.executable,
                "-P",
                "-c",
                _PROGRAM,
                str(_CPU_SECONDS),
                str(_INVALID_SCHEMA_STATUS),
                *arguments,
            ],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            timeout=_TIMEOUT_SECONDS,
        )
        errors.seek(0)
        lines = [line.strip()[:200] for line in errors if "warning:" not in line.lower()]
    if ended.returncode == _INVALID_SCHEMA_STATUS:
        # protoc speaks of the numbered files, so put the schemas' names back.
        proto_paths = (argument.split("=") for argument in arguments if argument.count("=") == 2)
        names = {numbered: name for _, name, numbered in proto_paths}
        said = re.sub(r"\b\d+\.text\b", lambda found: names.get(found[0], found[0]), " ".join(lines[:2]))
        raise SchemaError(f"not a Protobuf schema: {said}")
    if ended.returncode in _OVER_A_LIMIT:
        raise SchemaError(f"protoc cannot compile it in {_CPU_SECONDS} s of CPU time and 1 GiB")
    if ended.returncode:
        raise UnavailableError(
            f"protoc ended with status {ended.returncode} ({''.join(lines[-1:]) or 'no message'}); "
            "check the memory limit, and that grpcio-tools is installed whole"
        )
    return ended.stdout


def _restore_maps(types: Iterable[Any]) -> None:
    """Makes map entries again of the types that carry the stand-in option."""
    for message_type in types:
        if getattr(message_type.options, _STAND_IN_OPTION) and message_type.name.endswith("Entry"):
            message_type.options.map_entry = True
        _restore_maps(message_type.nested_type)

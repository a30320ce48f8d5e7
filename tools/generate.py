"""Generate Python code and the study keys' manual from the .proto files; with --check, fail if stale."""

import argparse
import sys
import sysconfig
import tempfile
from importlib.resources import files
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc
from study_keys import MARK, tables

PROTO = Path(__file__).resolve().parents[1] / "proto"
PACKAGE = Path("stopeplan/v1")
MANUAL = PROTO.parent / "docs" / "study-file.md"


def generate(out: Path) -> FileDescriptorSet:
    scripts = Path(sysconfig.get_path("scripts"))
    suffix = ".exe" if sys.platform == "win32" else ""
    arguments = [
        "protoc",
        f"-I{PROTO}",
        f"-I{files('grpc_tools') / '_proto'}",
        *(f"--plugin=protoc-gen-{p}={scripts}/protoc-gen-{p}{suffix}" for p in ("mypy", "mypy_grpc")),
        f"--python_out={out}",
        f"--mypy_out=quiet:{out}",
    ]
    sources = sorted((PROTO / PACKAGE).glob("*.proto"))
    services = [source for source in sources if "\nservice " in source.read_text(encoding="utf-8")]
    stubs = [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"]
    described = [f"--descriptor_set_out={out / 'described'}", "--include_source_info"]
    if protoc.main([*arguments, *described, *map(str, sources)]) or protoc.main(
        [*arguments, *stubs, *map(str, services)]
    ):
        sys.exit("protoc failed")
    return FileDescriptorSet.FromString((out / "described").read_bytes())


def generated(root: Path) -> dict[str, str]:
    return {path.name: path.read_text(encoding="utf-8") for path in (root / PACKAGE).glob("*_pb2*.py*")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    with tempfile.TemporaryDirectory() as folder:
        described = generate(Path(folder))
        fresh, committed = generated(Path(folder)), generated(PROTO)
    stale = sorted(name for name in fresh.keys() | committed.keys() if fresh.get(name) != committed.get(name))
    if check and stale:
        sys.exit(f"stale generated code: {', '.join(stale)}; run tools/generate.py")
    for name in stale:
        if name in fresh:
            (PROTO / PACKAGE / name).write_text(fresh[name], encoding="utf-8", newline="\n")
        else:
            (PROTO / PACKAGE / name).unlink()
    manual = MANUAL.read_text(encoding="utf-8")
    current = f"{manual.partition(MARK)[0]}{MARK}\n{tables(described)}\n"
    if current != manual:
        if check:
            sys.exit(f"{MANUAL.name} is stale; run tools/generate.py")
        MANUAL.write_text(current, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()

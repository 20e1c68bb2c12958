"""Runs the commands and code in README.md and docs/, or in the pages given as arguments.

Each page runs from the top, in a scratch copy of the repository, with the release build of `zodmc`
on the PATH. What happens to a fenced block depends on its language:

    sh      runs in bash, and stops at the first failure
    python  joins the page's other Python blocks in one script, which runs last
    rust    runs as an example; without a `main`, it becomes the body of one
    toml    is parsed, and sampled if it is a whole model
    text    is left alone

A comment on the line above a block changes that:

    <!-- not run: takes ten minutes -->   skips it, for the reason given
    <!-- file: data.csv -->               also saves it, for the blocks below

A toml block whose first line is `# name.toml` is saved likewise. If the repository has that file,
the block must quote it faithfully instead.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
TIMEOUT_SECONDS = 900
FENCE = re.compile(
    r"^(?: *<!-- (?P<verb>not run|file): (?P<detail>[^\n]+?) -->\n+)?"
    r"(?P<fence> *```+)(?P<language>[^\n]*)\n(?P<code>.*?)^(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)
OWN_NAME = re.compile(r"# ([\w./-]+\.toml)\s")


class BlockError(Exception):
    """A block does not do what its page says."""


@dataclass
class Block:
    line: int
    language: str
    code: str
    file: str | None = None
    reason_to_skip: str | None = None


def blocks_in(text: str) -> list[Block]:
    """The page's blocks in the order that they run."""
    blocks = []
    for match in FENCE.finditer(text):
        line = text.count("\n", 0, match.start("fence")) + 1
        block = Block(line, match["language"].strip(), textwrap.dedent(match["code"]))
        if match["verb"] == "not run":
            block.reason_to_skip = match["detail"]
        elif match["verb"] == "file":
            block.file = match["detail"]
        elif block.language == "toml" and (name := OWN_NAME.match(block.code)):
            block.file, block.code = name[1], block.code.partition("\n")[2]
        blocks.append(block)
    python = [b for b in blocks if b.language == "python" and not (b.reason_to_skip or b.file)]
    script = [Block(b.line, "python", "\n".join(b.code for b in python)) for b in python[:1]]
    return [block for block in blocks if block not in python] + script


def copy_repository(folder: Path) -> None:
    """Keeps file times and shares the build folder, so that cargo has nothing to rebuild."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, folder / name)
    (folder / "target").symlink_to(TARGET)


def execute(folder: Path, *command: str) -> None:
    paths = [TARGET / "release", Path(sys.executable).parent, os.environ["PATH"]]
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, paths)),
        "CARGO_TARGET_DIR": str(TARGET),
        "CARGO_INSTALL_ROOT": str(folder / "installed"),
    }
    result = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
        timeout=TIMEOUT_SECONDS,
        check=False,
    )
    if result.returncode != 0:
        raise BlockError(
            f"exit {result.returncode}\n{result.stdout[-2000:]}{result.stderr[-4000:]}"
        )


def save(folder: Path, name: str, code: str) -> str:
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(code, encoding="utf-8")
    return name


def check_quotation(name: str, code: str) -> None:
    original = (ROOT / name).read_text(encoding="utf-8").splitlines()
    for line in code.splitlines():
        if line.strip() and line not in original:
            raise BlockError(f"{name} has no line {line!r}")


def run(block: Block, folder: Path) -> None:
    if block.file and (ROOT / block.file).exists():
        check_quotation(block.file, block.code)
    elif block.file:
        save(folder, block.file, block.code)
    match block.language:
        case "sh":
            execute(folder, "bash", "-euo", "pipefail", "-c", block.code)
        case "python":
            execute(folder, sys.executable, block.file or save(folder, "page.py", block.code))
        case "rust":
            wrapped = f"fn main() -> anyhow::Result<()> {{\n{block.code}Ok(())\n}}\n"
            save(folder, "examples/page.rs", block.code if "fn main" in block.code else wrapped)
            execute(folder, "cargo", "run", "--release", "--locked", "--example", "page")
        case "toml":
            if {"parameters", "model"} <= tomllib.loads(block.code).keys():
                model = block.file or save(folder, "page.toml", block.code)
                execute(folder, "zodmc", "sample", model, "--seed", "1", "-n", "1000")
        case "text":
            pass
        case other:
            raise BlockError(f"mark the block sh, python, rust, toml or text, not {other!r}")


def check(page: Path) -> list[str]:
    """Runs one page, and returns the verdict on each block."""
    verdicts = []
    with tempfile.TemporaryDirectory() as scratch:
        copy_repository(Path(scratch))
        for block in blocks_in(page.read_text(encoding="utf-8")):
            started = time.perf_counter()
            if block.reason_to_skip:
                verdict, detail = "skipped", block.reason_to_skip
            else:
                try:
                    run(block, Path(scratch))
                    verdict, detail = "passed", f"{time.perf_counter() - started:.1f} s"
                except (BlockError, subprocess.TimeoutExpired, tomllib.TOMLDecodeError) as error:
                    verdict, detail = "failed", str(error)
            if block.language != "text" or verdict == "failed":
                print(
                    f"{verdict:8}{page.name}:{block.line} ({block.language}) {detail}", flush=True
                )
                verdicts.append(verdict)
    return verdicts


def main() -> int:
    every_page = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    pages = [Path(name) for name in sys.argv[1:]] or every_page
    verdicts = [verdict for page in pages for verdict in check(page)]
    counts = (f"{verdicts.count(kind)} {kind}" for kind in ("passed", "failed", "skipped"))
    print("docs:", ", ".join(counts))
    return int("failed" in verdicts or "passed" not in verdicts)


if __name__ == "__main__":
    sys.exit(main())

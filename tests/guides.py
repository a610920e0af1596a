#!/usr/bin/env python3
"""Checks the manual's links, its index and its list of fuzz targets, and follows each guide as a reader would.

MIL1553 names the command. Run this with a Python that has the package `mil1553` and pytest.
Name guides to follow only those: tests/guides.py spreadsheet instrument

A guide runs in an empty folder and in one shell. It has three kinds of code block:

- A block after "as `NAME`:" is saved as that file.
- In a `console` block, a line with "$ " is a command, and the lines below it are all that it prints. "..." stands
  for any text, or alone on its line for any lines. A command has to succeed unless the next one is `echo $?`. One
  that ends in "&" has to show its ready line, which the next command waits for.
- An `sh` block needs a card or installs something. Only the options of its `mil1553` commands are checked.
"""

import os
import re
import select
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
DOCS = CHECKOUT / "docs"
INDEX = DOCS / "README.md"
# Only a command that hangs takes this long.
DEADLINE_SECONDS = 60
BLOCK = re.compile(r"(?:as\s`(?P<file>[\w.-]+)`:\n\n)?^```(?P<kind>[^\n]*)\n(?P<text>.*?)^```$", re.DOTALL | re.MULTILINE)


class Mismatch(Exception):
    """A guide says something that is not so."""


def prose(page: Path) -> str:
    return BLOCK.sub("", page.read_text())


def anchors(page: Path) -> set[str]:
    """Those that GitHub gives the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    texts = (re.sub(r"\]\([^)]*\)", "", heading) for heading in headings)
    names = Counter(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in texts)
    return {f"{name}-{number}" if number else name for name, count in names.items() for number in range(count)}


def links(page: Path) -> Iterator[tuple[str, Path, str]]:
    """Each relative link as it is written, with its file and its anchor."""
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def link_problems() -> Iterator[str]:
    pages = sorted(DOCS.rglob("*.md"))
    for page in [CHECKOUT / "README.md", *pages]:
        for link, target, anchor in links(page):
            if not target.exists() or not target.is_relative_to(CHECKOUT):
                yield f"{page.relative_to(CHECKOUT)}: {link} is not in the repository"
            elif anchor and (target.suffix != ".md" or anchor not in anchors(target)):
                yield f"{page.relative_to(CHECKOUT)}: {link} names no heading"
    listed = {INDEX} | {target for _, target, _ in links(INDEX)}
    yield from (f"the index lacks {page.relative_to(CHECKOUT)}" for page in pages if page not in listed)


def fuzz_list_problems() -> list[str]:
    paragraphs = (DOCS / "internals/contributing.md").read_text().split("\n\n")
    listed = {name for text in paragraphs if "fuzz/README.md" in text for name in re.findall(r"`(\w+)`", text)}
    targets = {target.stem for target in (CHECKOUT / "fuzz/fuzz_targets").glob("*.rs")}
    return [f"contributing.md and fuzz/fuzz_targets disagree about {name}" for name in sorted(listed ^ targets)]


@dataclass
class Step:
    command: str
    shown: list[str] = field(default_factory=list)

    def shows(self, output: str) -> bool:
        """Whether the page shows this output. Runs of spaces count as one, since columns widen with their figures."""
        pattern = "".join(
            r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, " ".join(line.split()).split("..."))) + r"\n"
            for line in self.shown
        )
        return re.fullmatch(pattern, "".join(" ".join(line.split()) + "\n" for line in output.splitlines())) is not None

    def mismatch(self, what: str, output: str) -> Mismatch:
        shown = "\n".join(self.shown)
        return Mismatch(f"`{self.command}` {what}\n--- the page shows\n{shown}\n--- it printed\n{output}")


def steps(block: str) -> list[Step]:
    if not block.startswith("$ "):
        raise Mismatch(f"a console block has to begin with a command:\n{block}")
    found = []
    for line in block.splitlines():
        if line.startswith("$ "):
            found.append(Step(line.removeprefix("$ ")))
        else:
            found[-1].shown.append(line)
    return found


class Shell:
    """One bash. Its commands all print into one file, as they would onto one screen."""

    def __init__(self, folder: Path, screen: Path, environment: dict[str, str]) -> None:
        screen.touch()
        self._screen = screen.open()
        pipe = subprocess.PIPE
        self._bash = subprocess.Popen(
            ["bash"], stdin=pipe, stdout=pipe, cwd=folder, env=environment, text=True, start_new_session=True
        )
        self._type(f"set -o pipefail; exec 3>&1 >>{shlex.quote(str(screen))} 2>&1")

    def _type(self, line: str) -> None:
        print(line, file=self._bash.stdin, flush=True)

    def run(self, step: Step, may_fail: bool) -> None:
        # The subshell at the end hands the status on to `echo $?`.
        self._type(f"{{ {step.command}\n}} </dev/null 3>&-; status=$?; echo $status >&3; (exit $status)")
        assert self._bash.stdout
        if not select.select([self._bash.stdout], [], [], DEADLINE_SECONDS)[0]:
            raise step.mismatch("did not end", self._screen.read())
        status = self._bash.stdout.readline().strip()
        output = self._screen.read()
        if step.command.endswith("&"):
            if not any("ready" in line for line in step.shown):
                raise step.mismatch("has no ready line to wait for", output)
            deadline = time.monotonic() + DEADLINE_SECONDS
            while not (output.endswith("\n") and step.shows(output)) and time.monotonic() < deadline:
                time.sleep(0.02)
                output += self._screen.read()
        if status != "0" and not may_fail:
            raise step.mismatch(f"ended with status {status}", output)
        if not step.shows(output):
            raise step.mismatch("printed something else", output)

    def close(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._bash.pid, signal.SIGKILL)
        self._bash.communicate()
        self._screen.close()


def check_options(block: str, environment: dict[str, str]) -> None:
    """With --help at its end, a command refuses an unknown option and otherwise does nothing."""
    for line in re.findall(r"^(?:sudo )?(mil1553 .*?)(?: &)?$", block, re.MULTILINE):
        arguments = [*shlex.split(line, comments=True), "--help"]
        result = subprocess.run(arguments, env=environment, capture_output=True, text=True, check=False)
        if result.returncode:
            raise Mismatch(f"`{line}` is refused:\n{result.stderr}")


def follow(guide: Path, work: Path) -> int:
    """Gives the number of commands that it ran."""
    folder, programs = work / "folder", work / "bin"
    folder.mkdir()
    programs.mkdir()
    (programs / "mil1553").symlink_to(Path(os.environ["MIL1553"]).resolve(strict=True))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MIL1553")}
    environment["PATH"] = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment["MIL1553_RUNTIME_DIR"] = str(work / "buses")

    count = 0
    shell = Shell(folder, work / "screen", environment)
    try:
        for block in BLOCK.finditer(guide.read_text()):
            if block["file"]:
                (folder / block["file"]).write_text(block["text"])
            elif block["kind"] == "console":
                session = steps(block["text"])
                for step, following in zip(session, [*session[1:], None], strict=True):
                    shell.run(step, may_fail=following is not None and following.command == "echo $?")
                count += len(session)
            elif block["kind"] == "sh":
                check_options(block["text"], environment)
            else:
                raise Mismatch(f"nothing checks this block:\n{block['text']}")
        if count == 0:
            raise Mismatch("it has no commands")
    finally:
        shell.close()
    return count


def main() -> int:
    problems = [*link_problems(), *fuzz_list_problems()]
    guides = [DOCS / "guides" / f"{name}.md" for name in sys.argv[1:]] or sorted((DOCS / "guides").glob("*.md"))
    for guide in guides:
        with tempfile.TemporaryDirectory() as work:
            try:
                print(f"{guide.name}: {follow(guide, Path(work))} commands ran as shown", flush=True)
            except Mismatch as mismatch:
                problems.append(f"{guide.name}: {mismatch}")
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())

"""Every Python example of the manual runs as it stands, in the order of its page.

Those of the guides need the shell commands around them, so tests/guides.py runs them and they are only linted here.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[3]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))] if examples(page)]


def scripts(page, folder):
    for number, text in enumerate(examples(page)):
        script = folder / f"example_{number}.py"
        script.write_text(text)
        yield script


@pytest.mark.parametrize("page", [page for page in PAGES if page.parent.name != "guides"], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")
    for script in scripts(page, tmp_path):
        runner = ["-m", "pytest", "-W", "error"] if "def test_" in script.read_text() else ["-W", "error"]
        subprocess.run([sys.executable, *runner, script], cwd=tmp_path, timeout=120, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_pass_the_linter(page, tmp_path):
    ruff = [sys.executable, "-m", "ruff", "check", "--line-length=120", "--no-cache"]
    subprocess.run([*ruff, *scripts(page, tmp_path)], check=True)


def test_the_manual_has_the_example_file():
    example = (CHECKOUT / "bindings/python/examples/test_terminal.py").read_text()
    assert any(example in examples(page) for page in PAGES)

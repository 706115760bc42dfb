"""Every example, snippet and command in the manual runs, prints what the manual shows, and every link leads somewhere.

A `text` block that directly follows a block of code is its output. `FASTTOMO_WRITE_OUTPUTS=1` writes those anew,
and the tutorials' pictures.
"""

import contextlib
import difflib
import importlib.util
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import fasttomo

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *ROOT.glob("CONTRIBUTING.md"), *sorted(ROOT.glob("docs/**/*.md"))]
OPTIONAL = ("pandas", "qutip", "qiskit", "qiskit_aer", "qiskit_experiments", "dask", "distributed")
FENCE = re.compile(r"^ *```([\w{}]*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
EXAMPLES = {  # a line that each prints, and the picture that it draws
    "adaptive": (r"fidelity with the truth: 0\.99", "adaptive.png"),
    "counts_to_state": (r"fidelity with phi\+: 0\.9[78]\d* ± 0\.0(0[89]|1)", "state.png"),
    "process_with_readout_error": (r"with the readout error: 0\.9[78].*\nwithout it: 0\.9[23]", "process.png"),
    "tracking": (r"diffusion rate: 0\.0(0[5-9]|1)", "tracking.png"),
    "tutorial": (r"region holds the truth: True", "tutorial.png"),
}

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory but for a copy of examples/."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(importlib.util.find_spec("fasttomo").origin).parents[1]))
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


def test_no_example_is_left_out():
    assert {path.stem for path in ROOT.glob("examples/*.py")} == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, scratch, capsys):
    line, picture = EXAMPLES[name]
    runpy.run_path(f"examples/{name}.py", run_name="__main__")
    assert re.search(line, capsys.readouterr().out)
    assert (scratch / picture).read_bytes().startswith(b"\x89PNG")


def run_commands(block):
    """Run the lines of a shell block that call fasttomo or an example, up to any pipe or redirection."""
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith(("fasttomo ", "python examples/")):
            program, *words = shlex.split(re.split(r" [|>]", line)[0], comments=True)
            words = [found for word in words for found in (sorted(Path().glob(word)) if "*" in word else [word])]
            command = [sys.executable, *(["-m", program] if program == "fasttomo" else []), *words]
            done = subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"})
            assert done.returncode == 0, f"{line}\n{done.stderr}"
            print(done.stdout, end="")


def assert_same_output(shown, printed):
    """Another build draws other numbers. The words must nearly agree, and each estimate within four error bars."""
    words = [re.sub(r"[-+]?[\d.,]*\d", "0", text).split() for text in (shown, printed)]
    assert difflib.SequenceMatcher(None, *words, autojunk=False).ratio() > 0.9, printed
    estimates = [re.findall(r"(-?[\d.]+)%? ±\s+([\d.]*\d)", text) for text in (shown, printed)]
    for (old, old_error), (new, new_error) in zip(*estimates, strict=True):
        assert abs(float(old) - float(new)) <= 4 * max(float(old_error), float(new_error)), printed


@every_page
@pytest.mark.usefixtures("scratch")
def test_snippets_and_commands(page, monkeypatch):
    text = page.read_text(encoding="utf-8")
    blocks = list(FENCE.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^ *```", text, re.MULTILINE)), "a code block is not closed"
    code = "".join(block[2] for block in blocks if block[1] == "python")
    for package in set(re.findall(r"^\s*(?:from|import) (\w+)", code, re.MULTILINE)) & set(OPTIONAL):
        pytest.importorskip(package)
    module = types.ModuleType("__main__")  # a real module, so that what a page defines can be pickled
    monkeypatch.setitem(sys.modules, "__main__", module)
    printed, end, outputs = io.StringIO(), -2, []
    for block in blocks:
        source = textwrap.dedent(block[2])
        if block[1] == "text" and block.start() == end + 2:
            outputs.append((block, printed.getvalue()))
        with contextlib.redirect_stdout(printed := io.StringIO()):
            if block[1] == "python":
                padding = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback names the page's line
                exec(compile(padding + source, page, "exec"), vars(module))
            elif block[1] == "sh":
                run_commands(source)
        end = block.end() if block[1] in ("python", "sh") else -2
    for block, output in reversed(outputs):
        if os.environ.get("FASTTOMO_WRITE_OUTPUTS"):
            text = text[: block.start(2)] + output + text[block.end(2) :]
            page.write_text(text, encoding="utf-8")
        else:
            assert_same_output(block[2], output)
    if page.parent.name == "tutorials":
        pictures = re.findall(r"\]\(\.\./images/(.*?)\)", text)
        assert pictures
        assert outputs
        assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in pictures)
        for name in pictures if os.environ.get("FASTTOMO_WRITE_OUTPUTS") else ():
            shutil.copy(name, ROOT / "docs" / "images")


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    assert set(re.findall(r"^\.\. auto\w+:: fasttomo\.(\w+)$", text, re.MULTILINE)) >= set(fasttomo.__all__)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).strip().replace(" ", "-") for heading in headings}


@every_page
def test_links(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []

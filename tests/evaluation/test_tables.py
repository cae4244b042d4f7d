import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from mgmw_gym import InputError, compare
from mgmw_gym.evaluation import write_table
from tests.cli.test_commands import run  # noqa: F401

NAMES = ["a|b *c* <b>_d_ [e](f) `g` $h$ &amp; \\", "# 1. -", r"\input{x} 5% ~^ a--b"]


@pytest.fixture(scope="module")
def rows():
    return compare("path", dict.fromkeys(NAMES, "mgmw"), loads=[0.5], slots=5_000, seeds=2)


def test_markdown_shows_names_and_figures_as_they_are(rows, tmp_path):
    write_table(rows, tmp_path / "a.md")
    tokens = MarkdownIt("commonmark").enable("table").parse((tmp_path / "a.md").read_text(encoding="utf-8"))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    cells = ["".join(child.content for child in children) for children in inline]
    assert cells[7:25:6] == NAMES
    assert float(cells[9].split(" ± ")[0]) == pytest.approx(rows[0].mean_backlog, rel=1e-3)


def test_latex_holds_no_command_of_the_users(rows, tmp_path):
    write_table(rows, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text(encoding="ascii")
    assert r"\textbackslash{}input\{x\} 5\% \textasciitilde{}\textasciicircum{} a-{}-b & stable" in text
    assert [len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if line.endswith(r"\\")] == [5] * 4
    with pytest.raises(InputError, match="Unknown table type '.xlsx'"):
        write_table(rows, tmp_path / "a.xlsx")


def test_the_command_writes_tables_with_their_warnings_and_a_pdf_for_publishers(run):  # noqa: F811
    run("compare path --scheduler mgmw --slots 200 --seeds 2 --table a.md --table a.tex --plot a.pdf")
    assert all("Not settled" in Path(name).read_text(encoding="utf-8") for name in ("a.md", "a.tex"))
    assert b"/Type3" not in (pdf := Path("a.pdf").read_bytes()) and b"/FontFile2" in pdf

import dataclasses
import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from mgmw_gym import InputError, compare
from mgmw_gym.evaluation import write_table
from mgmw_gym.evaluation.reporting.report import report_of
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
    assert cells[8:29:7] == NAMES
    assert float(cells[10].split(" ± ")[0]) == pytest.approx(rows[0].mean_backlog, rel=1e-3)


def test_latex_holds_no_command_of_the_users(rows, tmp_path):
    write_table(rows, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text(encoding="ascii")
    assert r"\textbackslash{}input\{x\} 5\% \textasciitilde{}\textasciicircum{} a-{}-b & stable" in text
    assert [len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if line.endswith(r"\\")] == [6] * 4
    with pytest.raises(InputError, match="Unknown table type '.xlsx'"):
        write_table(rows, tmp_path / "a.xlsx")


def test_latex_has_captions_and_pads_its_numbers_to_the_decimal_point(rows, tmp_path):
    figures = (("a", 5.25, 0.125), ("b", 1234.5, 30.0), ("c", 70.0, None))
    made_up = [
        dataclasses.replace(
            rows[0],
            scheduler=name,
            mean_backlog=mean,
            settled=True,
            backlog_interval=margin and (mean - margin, mean + margin),
        )
        for name, mean, margin in figures
    ]
    write_table(made_up, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text(encoding="ascii")
    assert r"\caption{Schedulers on path at load 0.5, from runs of 5,000 slots" in text
    assert [line.split(" & ")[2] for line in text.splitlines() if " & stable" in line] == [
        r"5.250 $\pm$ \phantom{3}0.125",
        r"1,234.500 $\pm$ 30.000",
        r"70.000\phantom{ $\pm$ 30.000}",
    ]


def test_a_lower_bound_is_shown_only_where_it_says_something(rows):
    for share, is_shown in ((0.03, False), (0.6, True)):
        row = dataclasses.replace(rows[0], backlog_bound=share * rows[0].mean_backlog)
        assert ("No scheduler's mean backlog" in str(report_of([row]))) == is_shown


def test_the_command_writes_tables_with_their_warnings_and_a_pdf_for_publishers(run):  # noqa: F811
    run("compare path --scheduler mgmw --slots 200 --seeds 2 --table a.md --table a.tex --plot a.pdf")
    assert all("Not settled" in Path(name).read_text(encoding="utf-8") for name in ("a.md", "a.tex"))
    assert b"/Type3" not in (pdf := Path("a.pdf").read_bytes()) and b"/FontFile2" in pdf

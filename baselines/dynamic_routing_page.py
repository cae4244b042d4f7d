"""The leaderboard's section on dynamic routing. leaderboard_page.py writes it."""

from closed_form_page import named, ratio_cell

from mgmw_gym._support.wording import figure

INTRODUCTION = """## Dynamic routing

Here [the scheduler chooses the way](../docs/routing.md). Each cell is a mean backlog ÷ that of the tuned
`shortest-path-backpressure`, with its 95% interval over the test seeds. A ? marks a ratio that has not settled. The
load is 0.9 unless stated, and in the published set-up 0.23. The learned schedulers read the mean arrival rates.
The row for `shortest-path-backpressure` has its default settings.
"""
TUNED = "tuned-max-weight"
METHODS = ("evolution", "biased-max-weight", "biased-max-weight:pick=greedy", "shortest-path-backpressure")
METHODS += ("max-weight", "mgmw", "gmm")


def _cell(rows: list[dict]) -> str:
    is_undecided = bool(rows) and rows[0]["stability"] == "undecided" and rows[0]["ratio"] is not None
    return ratio_cell(rows, marks_loss=False) + (", undecided" if is_undecided else "")


def cells(cases: list[dict]) -> list[list[str]]:
    """Return the table's head and its rows."""
    tuned = [named(case, TUNED)[0] for case in cases]
    return [
        ["scheduler", *(case["scenario"] for case in cases)],
        *([method, *(_cell(named(case, method)) for case in cases)] for method in METHODS),
        ["*the tuned rule*", *(f"`{row['member'].partition(':')[2].replace(',', '`, `')}`" for row in tuned)],
        ["*its mean delay, in slots*", *(figure(row["mean_delay"], 3) for row in tuned)],
        ["*what free routes carry ÷ fixed ones*", *(f"{case['gain']:.2f}" for case in cases)],
    ]

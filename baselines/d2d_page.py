"""The leaderboard's section on `d2d`. leaderboard_page.py writes it."""

from closed_form_page import untrained

INTRODUCTION = """## d2d: 50 links under SINR

[SINR](../docs/sinr.md#the-scenario-d2d) describes the scenario. The sum rate is that of one slot with equal weights, as
a share of FPLinQ's. The next columns give the mean delay in slots with queues, which is in proportion to the backlog,
with its 95% interval. A ? marks a mean that has not settled. The last column is the time of a slot.
"""


def _delay(row: dict | None) -> str:
    if row is None or row["mean_backlog"] is None:
        return "" if row is None else "unstable"
    low, high = row["backlog_interval"]
    spread = (high - low) / 2 * row["mean_delay"] / row["mean_backlog"]
    marks = ("" if row["settled"] else "?") + (", undecided" if row["stability"] == "undecided" else "")
    return f"{row['mean_delay']:,.1f} ± {spread:,.1f}{marks}"


def cells(rows: list[dict]) -> list[list[str]]:
    """Return the table's cells, with a row for each scheduler."""
    (sums,) = (row["means"] for row in rows if row["measure"] == "sum_rates")
    speeds = {row["method"]: row for row in rows if row["measure"] == "speed"}
    runs = {(row["layout"], row["load"], row["method"]): row for row in rows if row["measure"] == "backlog"}
    cases = sorted({key[:2] for key in runs}, key=lambda case: (-case[1], case[0]))
    least_loads = [int(100 * runs[*case, "mgmw"]["least_load"]) / 100 for case in cases]
    return [
        [
            "scheduler",
            "sum rate",
            *(
                f"layout {layout}, load {least} to {load}"
                for least, (layout, load) in zip(least_loads, cases, strict=True)
            ),
            "time ÷ FPLinQ's",
        ],
        *(
            [
                method + untrained([row for key, row in runs.items() if key[2] == method], method),
                f"{sums[method] / sums['fplinq']:.1%}" if method in sums else "",
                *(_delay(runs.get((*case, method))) for case in cases),
                f"{speeds[method]['time']:.2f}" if method in speeds else "",
            ]
            for method in speeds | sums
        ),
        [
            "*FPLinQ's figure*",
            f"{sums['fplinq']:.0f} Mbit/s",
            *[""] * len(cases),
            f"{speeds['fplinq']['microseconds']:.0f} µs",
        ],
    ]

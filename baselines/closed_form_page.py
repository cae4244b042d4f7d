"""The leaderboard's section on the best closed-form rule. leaderboard_page.py writes it."""

import numpy as np

from mgmw_gym._support.wording import figure

INTRODUCTION = """## Against the best closed-form rule

A closed-form rule is a fixed formula for the weights. For each scenario, we take the best of
`tuned-max-weight`, tuned at length, and four others. Each cell is a mean backlog ÷ that rule's, with its 95% interval
over the test seeds. Where `evolution` has five training seeds, the cell gives the least and the greatest ratio. A
figure is in bold where the closed-form rule does better.
"""
SHIPPED = "biased-max-weight"


def ratio_cell(rows: list[dict], marks_loss: bool = True) -> str:
    """Return the cell for the rows of one scheduler, of which there is one for each training seed."""
    if not rows or any(row["ratio"] is None for row in rows):
        return rows[0]["stability"] if rows else ""
    ratios, (low, high) = sorted(row["ratio"] for row in rows), rows[0]["ratio_interval"]
    if ratios[-1] >= 10:
        text = figure(ratios[-1])
    else:
        text = f"{ratios[0]:.3f} " + (f"to {ratios[-1]:.3f}" if len(rows) > 1 else f"± {(high - low) / 2:.3f}")
    text += "" if all(row["ratio_settled"] for row in rows) else "?"
    return (f"**{text}**" if marks_loss and ratios[-1] > 1 else text) + untrained(rows, rows[0]["scheduler"])


def untrained(rows: list[dict], method: str) -> str:
    """Return what an agent really is in those of these rows in which its training found nothing, or else nothing."""
    names = [row["member"].partition(":")[0] for row in rows if row.get("member") and method.startswith("evolution")]
    seeds = f" for {len(names)} of {len(rows)} seeds" if len(names) < len(rows) else ""
    return f" (= {' or '.join(sorted(set(names)))}{seeds})" if names else ""


def named(case: dict, scheduler: str) -> list[dict]:
    return [row for row in case["rows"] if row["scheduler"].split()[0] == scheduler]


def in_order(cases: list[dict]) -> list[dict]:
    """Return the meshes first, each with its kinds of traffic together, and then the other scenarios."""
    names, traffics = [case["scenario"] for case in cases], ["default", "balanced", "lossy"]
    return sorted(cases, key=lambda it: (-names.count(it["scenario"]), it["scenario"], traffics.index(it["traffic"])))


def cells(cases: list[dict]) -> list[list[str]]:
    """Return the table's head and its rows."""
    rows = [
        [
            case["scenario"] + ("" if case["traffic"] == "default" else f", {case['traffic']}"),
            ratio_cell(named(case, SHIPPED)),
            ratio_cell(named(case, "evolution")),
            ratio_cell(named(case, "max-weight"), marks_loss=False),
            f"`{case['best'].removeprefix('tuned-max-weight:')}`",
        ]
        for case in in_order(cases)
    ]
    return [["scenario", SHIPPED, "evolution", "max-weight", "the best closed-form rule"], *rows]


def summary(cases: list[dict]) -> str:
    """Return a sentence with the geometric mean over the meshes, which are the scenarios with several traffics."""
    meshes = {case["scenario"] for case in cases if case["traffic"] != "default"}
    ratios = [named(case, SHIPPED)[0]["ratio"] for case in cases if case["scenario"] in meshes]
    mean = np.exp(np.mean(np.log(ratios)))
    return f"Over the {len(ratios)} rows of meshes, the geometric mean for `{SHIPPED}` is {mean:.3f}."

"""Compare `biased-max-weight` with a briefly tuned rule on generated scenarios that no training has seen.

python baselines/held_out.py
python baselines/held_out.py --routing dynamic
"""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import biased_max_weight as training
import numpy as np
from script_support import parse_args
from training_scenarios import mixed_scenario, region_scenario, routed_scenario

from mgmw_gym import ModelWarning


@dataclass
class Args:
    scenarios: int = 200
    seed: int = 1
    """training used 0"""
    routing: str = "fixed"
    """dynamic draws scenarios with dynamic routing instead"""


def main(args: Args) -> None:
    ratios = defaultdict(list)
    for index in range(args.scenarios):
        draw = routed_scenario if args.routing == "dynamic" else mixed_scenario if index % 10 else region_scenario
        scenario = draw(np.random.default_rng([args.seed, index]))
        case = training.Case(training.Args(), scenario, "exact", is_untold=False)
        ratios[training.kind_name(scenario)].append(case.validate(case.policy.weights))
    print("| kind | scenarios | geometric mean | over 1.03 | over 1.2 | worst |\n|---|---|---|---|---|---|")
    for kind, found in [*sorted(ratios.items()), ("all", np.concatenate(list(ratios.values())))]:
        mean, over = np.exp(np.log(found).mean()), (np.greater(found, limit).sum() for limit in (1.03, 1.2))
        print(f"| {kind} | {len(found)} | {mean:.2f} | {' | '.join(map(str, over))} | {max(found):.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    main(parse_args(Args, __doc__))

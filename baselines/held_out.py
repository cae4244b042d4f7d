"""Compare `biased-max-weight` with a briefly tuned rule on generated scenarios that no training has seen.

python baselines/held_out.py
python baselines/held_out.py --formula routing
"""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import biased_max_weight as training
import numpy as np
from script_support import parse_args

from mgmw_gym import ModelWarning


@dataclass
class Args:
    scenarios: int = 200
    seed: int = 1
    """training used 0"""
    formula: str = "scheduling"
    """or routing"""


def main(args: Args) -> None:
    ratios = defaultdict(list)
    for index in range(args.scenarios):
        if case := training.new_case(training.Args(formula=args.formula, seed=args.seed), index, may_be_untold=False):
            ratios[case.track].append(case.validate(case.policy.weights))
    print("| track | scenarios | geometric mean | over 1.03 | over 1.2 | worst |\n|---|---|---|---|---|---|")
    for track, found in [*sorted(ratios.items()), ("all", np.concatenate(list(ratios.values())))]:
        mean, over = np.exp(np.log(found).mean()), (np.greater(found, limit).sum() for limit in (1.03, 1.2))
        print(f"| {track} | {len(found)} | {mean:.2f} | {' | '.join(map(str, over))} | {max(found):.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    main(parse_args(Args, __doc__))

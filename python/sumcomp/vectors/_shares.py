"""The weights of a mean as integers, which the air can add."""

import math
from collections.abc import Sequence
from fractions import Fraction


class Shares:
    """The nodes' shares: integers that are proportional to their weights, exactly or nearly.

    Where shares must be rounded, the reference weight gets 2^precision. That is the heaviest, since
    it is in every mean. But where nodes lack values, the lightest may be alone in one, and it is
    then the reference.
    """

    def __init__(self, weights: Sequence[float], precision: int, has_gaps: bool) -> None:
        """Works out the shares of the weights, of which at least one must be above 0."""
        ratios = {weight: Fraction(weight) for weight in set(weights) if weight}
        denominator = math.lcm(*(ratio.denominator for ratio in ratios.values()))
        unit = Fraction(math.gcd(*(int(r * denominator) for r in ratios.values())), denominator)
        reference = (min if has_gaps else max)(ratios.values())
        is_exact = reference / unit <= 1 << precision
        if not is_exact:
            unit = reference / (1 << precision)
        self._shares = {weight: round(ratio / unit) for weight, ratio in ratios.items()}

        self.num_nodes, self.has_gaps = len(weights), has_gaps
        self.largest, self.total = max(self._shares.values()), sum(map(self.of, weights))
        #: The nodes whose weight is above 0.
        self.num_weighted = sum(weight > 0 for weight in weights)
        #: The most that the number of nodes in a mean can be, over the sum of their shares. An
        #: error of 1 in each term of the numerator moves the mean by so much.
        self.sensitivity = (
            Fraction(1, min(self._shares.values()))
            if has_gaps
            else Fraction(self.num_weighted, self.total)
        )
        #: The most by which rounding the shares moves a mean, as a part of its values' spread.
        self.error = 0.0 if is_exact else float(self.sensitivity / 2)

    def of(self, weight: float) -> int:
        return self._shares.get(weight, 0)

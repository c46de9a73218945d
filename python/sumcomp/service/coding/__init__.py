"""How a round's values become words, and its sums a result. Both ends run this code."""

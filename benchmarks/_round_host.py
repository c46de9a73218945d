"""One process of `./run bench processor`: a server or a node that reports what its rounds cost.

It uses only the public interface, so that it runs on release 1.1 too.
"""

import json
import sys
import time

import numpy as np
from gnuradio import sumcomp

NODES, LENGTH, ROUNDS = 4, 62_006, 2


def main(role: str, seed: int, radio: dict[str, str]) -> None:
    """Runs one host of the measured rounds. Round 0 brings the link up, and is not counted."""
    marks = []
    if role == "server":
        job = NODES, "sum", 0, 65_535
        with sumcomp.VectorServer(
            *job, rounds=1 + ROUNDS, seed=seed, preset="lab", **radio
        ) as server:
            marks = [(time.process_time(), time.monotonic()) for _ in server]
    else:
        vectors = np.random.default_rng(seed).integers(65_536, size=(NODES, LENGTH))
        total = vectors.sum(axis=0)
        with sumcomp.VectorNode(int(role), **radio) as node:
            for _ in range(1 + ROUNDS):
                assert np.array_equal(node.allreduce(vectors[int(role)]).values, total)
                marks.append((time.process_time(), time.monotonic()))
    print(json.dumps(((np.array(marks[ROUNDS]) - marks[0]) / ROUNDS).tolist()))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3]))

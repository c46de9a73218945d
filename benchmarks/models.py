"""The air time of one averaging of a large model among four nodes."""

from harness.learning_venv import learning_venv

from ._measure import heading, row
from ._with_torch import output_of

CASES = [
    ("adapters", "average_model"),
    ("adapters+frozen", "average_model"),
    ("resnet18", "rank=4"),
    ("resnet18", "bits=4"),
    ("resnet18", "average_model"),
]


def main() -> None:
    heading("Model", "Averaged by", "Air time, s")
    with learning_venv():
        for case in CASES:
            row(*case, f"{output_of('large_models.py', *case):.2f}")

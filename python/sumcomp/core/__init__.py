"""Codes and functions on arrays. The maths is in the C++ kernels."""

from ._guards import install

install()

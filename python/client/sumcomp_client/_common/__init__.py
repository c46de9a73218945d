"""What sumcomp_client and gnuradio.sumcomp have in common: values, results and errors.

The second package holds this folder as `common`. So it imports nothing from outside itself but
NumPy, and it keeps to Python 3.9.
"""

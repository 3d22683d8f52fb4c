"""From an LP or MPS file to a `Program`.

reader                   unpacks the file, and calls the others in this order
lp_format, mps_format    check each line, and respell what HiGHS would misread (see dialects)
highs                    parses the respelled copy
presolve                 simplifies the model, with the help of slacks, fixed_values and bounds
"""

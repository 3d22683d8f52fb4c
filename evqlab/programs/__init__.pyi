from ._comparison import Comparison, Outcome, compare_encodings
from ._encode.candidates import candidate_encodings
from ._program import ENCODE_KEYWORDS, Program
from ._random import random_program
from ._read.reader import example_file, read_program

__all__ = [
    "ENCODE_KEYWORDS",
    "Comparison",
    "Outcome",
    "Program",
    "candidate_encodings",
    "compare_encodings",
    "example_file",
    "random_program",
    "read_program",
]

"""Copy the notebooks, the manual and the example tables into a folder, and overwrite nothing."""

import argparse
from importlib.util import find_spec

from evq.errors import missing_extra
from evq.files import checked_path
from evqlab.study.notebook import bundled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `evq notebooks` to `parser`."""
    parser.add_argument("folder", metavar="DIR", help="gets notebooks/, docs/ and data/examples/")


def run(options: argparse.Namespace) -> None:
    """Copy the files that the folder lacks, and name those that it has."""
    folder, copied = checked_path("DIR", options.folder), 0
    for part in ("notebooks", "docs", "data/examples"):
        (folder / part).mkdir(parents=True, exist_ok=True)
        for source in sorted(bundled(part).glob("[!.]*.*")):
            if source.name in ("conf.py", "site.css"):  # They build the site of a checkout.
                continue
            try:
                with (folder / part / source.name).open("xb") as copy:
                    copy.write(source.read_bytes())
                copied += 1
            except FileExistsError as error:
                print(f"kept {error.filename}, which was there already")
    print(f"{copied} files copied. Open {folder / 'notebooks/00_tour.ipynb'} in JupyterLab.")
    if not find_spec("jupyterlab"):
        print(missing_extra("JupyterLab", "notebooks"))

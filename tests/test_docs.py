import re
import shutil
from pathlib import Path

import pytest

from evqlab.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def anchors_in(page):
    """As JupyterLab spells them. GitHub ignores the capitals, and docs/conf.py lowers them."""
    headings = re.findall(r'^(?: +")?#+ (.*?)(?:\\n",?|")?$', page.read_text("utf-8"), re.MULTILINE)
    return [heading.replace("`", "").replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in set(re.findall(r"data/\w+", " ".join(examples(page)))):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page)), {})
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    dead = []
    for page in [*PAGES, *(ROOT / "notebooks").glob("*.ipynb")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_in(target)):
                dead.append(f"{page.name}: {name}#{anchor}")
    assert dead == []


def test_copied_notebooks_find_the_manual(tmp_path):
    main(["notebooks", str(tmp_path)])
    copies = "".join(path.read_text("utf-8") for path in tmp_path.glob("notebooks/*.ipynb"))
    linked = set(re.findall(r"\]\(\.\./(docs/[\w.]+)", copies))
    assert linked
    assert [name for name in linked if not (tmp_path / name).exists()] == []


def test_the_data_page_names_every_table_and_column():
    page = (ROOT / "data/README.md").read_text("utf-8")
    tables = sorted((ROOT / "data/results").glob("*.csv"))
    listed = re.findall(r"^\| (`[^|]*) \| [\d, ]+ \|", page, re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(listed))) == {path.stem for path in tables}
    for path in tables:
        header = path.read_text("utf-8").partition("\n")[0]
        names = [name for name in header.split(",") if name[0].isalpha()]
        assert [name for name in names if f"`{name}`" not in page] == [], path.name


def test_the_front_page_stays_short():
    assert len((ROOT / "README.md").read_text("utf-8").split()) < 1200

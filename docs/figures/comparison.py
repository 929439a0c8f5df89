"""Run examples/comparison.toml, and write its results into docs/comparison.md and its figures.

python docs/figures/comparison.py [DIR]

With DIR, the folder of a finished `sesam compare`, nothing is measured.
"""

import sys
from pathlib import Path
from tempfile import mkdtemp

from sesam_core.cli.main import main
from sesam_core.report.markup import markdown_block
from sesam_core.report.page import Plot, Table
from sesam_core.report.study import study_page
from sesam_core.study.store import read_study

FIGURES = Path(__file__).resolve().parent
ROOT = FIGURES.parents[1]
MARK = "<!-- Written by docs/figures/comparison.py from here on. -->"
LEFT_OUT = {"figure ranking", "figure accuracy", "figure replay-profile", "table replay-phases"}


def measure() -> Path:
    """In a new folder, so that rows of older code do not join the comparison."""
    (ROOT / "build").mkdir(exist_ok=True)
    folder = mkdtemp(prefix="comparison-", dir=ROOT / "build")
    if code := main(["compare", str(ROOT / "examples" / "comparison.toml"), "-o", folder]):
        sys.exit(code)
    return Path(folder)


def publish(folder: Path) -> None:
    parts = []
    for section in study_page(read_study(folder)).sections:
        parts.append(f"## {section.title}")
        for block in section.blocks:
            kind = "figure" if isinstance(block, Plot) else "table"
            if isinstance(block, Plot | Table) and f"{kind} {block.name}" in LEFT_OUT:
                continue
            if isinstance(block, Plot):
                (FIGURES / f"comparison-{block.name}.svg").write_bytes(block.svg)
            parts.append(markdown_block(block, "figures/comparison-"))
    page = ROOT / "docs" / "comparison.md"
    head = page.read_text(encoding="utf-8").partition(MARK)[0]
    page.write_text(head + "\n\n".join([MARK, *parts]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    publish(Path(sys.argv[1]) if len(sys.argv) > 1 else measure())

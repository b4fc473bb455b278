"""The instances and printed tables that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries data/ inside the package; a checkout has it one level up.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def shipped() -> dict[str, Path]:
    """Each example's name, such as ho_2008/example1, and its file."""
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(DATA.glob("*/*.toml"))}


def find(name: str) -> Path | None:
    """The example of this name. A paper's name alone means its first example."""
    wanted = name.strip().lower().replace("\\", "/").removeprefix("data/").removesuffix(".toml")
    for known, path in shipped().items():
        if wanted in (known, known.replace("/", "_"), path.parent.name):
            return path
    return None


def title(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")

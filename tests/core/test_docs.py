import pkgutil
import re

from tests.support import ROOT

PACKAGES = "|".join(path.name for path in (ROOT / "services/qreactive").iterdir() if path.is_dir())


def test_the_development_page_names_only_what_exists():
    text = (ROOT / "docs/development.md").read_text()
    names = [n for n in re.findall(rf"`((?:{PACKAGES})\.[\w.]+)`", text) if not n.endswith(".py")]
    assert len(names) > 40
    for name in names:
        pkgutil.resolve_name(f"qreactive.{name}")
    assert [path for path in re.findall(r"`(tests/.+?)`", text) if not (ROOT / path).exists()] == []

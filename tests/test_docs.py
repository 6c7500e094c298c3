"""The manual's snippets run, and what it names exists."""

import os
import pkgutil
import re
import signal
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from deploy.kafka.broker import free_port
from tests.support import ROOT

PACKAGES = "|".join(path.name for path in (ROOT / "services/qreactive").iterdir() if path.is_dir())
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LESSONS = [page for page in PAGES if page.parent.name != "reference" and "```" in page.read_text()]
BLOCK = re.compile(r"(?:<!-- (.*) -->\n)?```(\w+)\n((?s:.*?))```")


def script_of(text):
    """A block that a comment names as a file is that file. The rest run in one shell."""
    for remark, language, code in BLOCK.findall(text):
        if named := re.match(r"# (\S+\.\w+)\n", code) or re.fullmatch(r"(\S+\.\w+)", remark):
            yield f"cat > {named[1]} <<'END'\n{code}END"
        elif not remark.startswith("not run"):
            yield code if language == "sh" else f"python - <<'END'\n{code}END"


@pytest.mark.slow
@pytest.mark.parametrize("page", LESSONS, ids=lambda page: page.stem)
def test_the_snippets_run(page, tmp_path, request):
    script = "\n".join(script_of(page.read_text())).replace("9700", str(free_port()))
    script = script.replace("8786", str(free_port()))
    assert "qreactive" in script
    if "s3://" in script:
        request.getfixturevalue("s3")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    if "127.0.0.1:9092" in script:
        prefix = environment["QREACTIVE_PREFIX"] = uuid.uuid4().hex
        script = script.replace('"SIM-STOCK") as', f'"SIM-STOCK", prefix="{prefix}") as')
        environment["QREACTIVE_METRICS_PORT"] = "0"
        script = script.replace("127.0.0.1:9092", request.getfixturevalue("broker"))
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(
            ["bash", "-ec", script],
            cwd=tmp_path,
            env=environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            assert shell.wait(400) == 0, (tmp_path / "log").read_text()[-3000:]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)  # what it left in the background


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_names_lead_somewhere(page):
    text = page.read_text()
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\((.+?)\)", text)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]
    for name in re.findall(rf"`((?:{PACKAGES})\.[\w.]+)`", text):
        if not name.endswith((".py", ".json", ".parquet")):
            pkgutil.resolve_name(f"qreactive.{name}")
    assert [path for path in re.findall(r"`(tests/.+?)`", text) if not (ROOT / path).exists()] == []

"""Running the manual's examples.

A page's `sh` blocks run in order as one script, and so do its `python` blocks. A `text` block
straight after one holds what it prints. `console` blocks install or serve.
"""

import re
import subprocess
from decimal import Decimal

from api_tests.stacks import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python|console)\n(?P<code>.*?)^```\n(\n```text\n(?P<output>.*?)^```\n)?",
    re.M | re.S,
)
_ADDRESS, _BREAK = "http://127.0.0.1:8000", "@@ next example @@"
# Off a terminal, a progress bar is a line now and then.
_PROGRESS = re.compile(r"^\w+ \d+%\n|^[^\n]*\r[^\n]*\n", re.M)
_SHARE = 0.02
# Explained P&L is made of small differences, which one path's change of exercise moves this much.
_ONE_PATH = 100.0
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
_ID = re.compile(r"\b(?=[0-9a-f]*[a-f])(?=[0-9a-f]*\d)[0-9a-f]{8,}\b|\b\d{8}\b(?![.,]\d)")


def rerun(page, installation):
    """The page's text, with the output that each example gives now."""
    examples = list(EXAMPLE.finditer(page))
    outputs = {
        language: iter(_run(language, codes, installation))
        for language in ("sh", "python")
        if (codes := [each["code"] for each in examples if each["language"] == language])
    }

    def with_output(example):
        if example["language"] != "console":
            output = next(outputs[example["language"]])
        else:
            output = _demo(installation.service) if example["code"] == "make run\n" else ""
        output = output.replace(installation.service.url(), _ADDRESS)
        output = re.sub(r" +$", "", _PROGRESS.sub("", output), flags=re.M).strip("\n")
        shown = f"\n```text\n{output}\n```\n" if output else ""
        return f"```{example['language']}\n{example['code']}```\n{shown}"

    return EXAMPLE.sub(with_output, page)


def _run(language, codes, installation):
    runner, mark = {
        "sh": (["bash", "-euo", "pipefail", "-c"], f"echo '{_BREAK}'\n"),
        "python": ([installation.python, "-c"], f"print('{_BREAK}')\n"),
    }[language]
    run = subprocess.run(
        [*runner, mark.join(codes).replace(_ADDRESS, installation.service.url())],
        cwd=installation.new_folder(),
        env=installation.environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert run.returncode == 0, run.stdout.decode()[-4000:]
    return run.stdout.decode().split(f"{_BREAK}\n")


def _demo(service):
    printed = service.out.read_text().replace(service.key, "KEY")
    return printed.replace(str(service.data_dir), "~/.local/share/sabrlmm")


def words_and_numbers(output):
    """Ids and figures differ a little between processors, and a table's spacing with them. So each
    number comes with its tolerance: a share of itself, and its last digit."""
    text = _ID.sub("ID", output or "")
    numbers = [Decimal(each.replace(",", "")) for each in _NUMBER.findall(text)]
    least = _ONE_PATH if "unexplained" in text else 0.0
    tolerances = (least + _SHARE * abs(float(x)) + 10.0 ** x.as_tuple().exponent for x in numbers)
    return _NUMBER.sub(" # ", text).split(), list(zip(map(float, numbers), tolerances, strict=True))

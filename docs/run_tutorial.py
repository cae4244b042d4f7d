"""Follow the tutorial in the current folder: write its files, and run its commands.

With --pictures, also renew the tutorial's pictures.
"""

import re
import shlex
import shutil
import sys
from pathlib import Path

from mgmw_gym.cli import main

PAGE = Path(__file__).with_name("tutorial.md")


def follow(extra_flags: dict[str, str]) -> None:
    """`extra_flags` has flags to add, by command."""
    blocks = re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', PAGE.read_text(encoding="utf-8"), re.DOTALL)
    for language, name, text in blocks:
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "sh":
            _, *words = shlex.split(text)
            if main([*words, *extra_flags.get(words[0], "").split()]):
                raise SystemExit(f"This failed: {text}")


if __name__ == "__main__":
    follow({})
    if "--pictures" in sys.argv:
        last = re.findall(r"^mgmw (.*)", PAGE.read_text(encoding="utf-8"), re.MULTILINE)[-1]
        main([*shlex.split(last), "--plot", "backlog.png"])
        for picture in Path().glob("*.png"):
            shutil.copy(picture, PAGE.with_name("images") / "tutorial")

"""The blocks of commands in the README, or in another page."""
import re

from . import ROOT


def blocks(page="README.md"):
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text(),
                      re.M | re.S)


def block_with(words, page="README.md"):
    found, = (block for block in blocks(page) if words in block)
    return found

"""The ways in which editors, Windows and spreadsheets save the same text."""

import re

ENCODINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-be-unmarked": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank-lines": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
}
COMMENTS = {
    "comments": lambda text: ("# größe; 1,5\n" + text.replace("\n", "  # note, 2.5\n")).encode(),
    "comment-in-a-code-page": lambda text: ("# größe\n" + text).encode("cp1252"),
}
# For tables whose fields are separated by one space.
LAYOUTS = {
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "commas-and-spaces": lambda text: text.replace(" ", ", ").encode(),
    "quoted": lambda text: re.sub(r"(\S+)", r'"\1"', text).replace(" ", ",").encode(),
    "title": lambda text: ("Measured in the lab, day 2\n" + text).encode(),
    "upper-case": lambda text: text.upper().encode(),
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    "padded-semicolons": lambda text: ("sep=;\n" + text.replace(" ", ";").replace("\n", ";;\n") + ";;;\n").encode(),
    "tabs-and-decimal-commas": lambda text: text.replace(" ", "\t").replace(".", ",").encode(),
}
TABLE_VARIANTS = ENCODINGS | COMMENTS | LAYOUTS

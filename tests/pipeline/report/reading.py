"""Reads a report as a person would."""

import html
import re


def words(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<[^>]*>", "", page))

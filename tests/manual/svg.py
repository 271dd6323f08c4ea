"""Compares two charts as a reader would: by their words, and by where things lie on their axes.

Their bytes differ with the processor, and their margins with the fonts that are installed.
"""

import re
from xml.etree import ElementTree

import numpy as np

TOLERANCE = 0.01  # of an axis, and of a number in a label
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def drawn(path):
    """Yield the look, numbers and tolerance of each text, and of each shape within a panel."""
    root = ElementTree.parse(path).getroot()
    for text in root.iterfind(".//{*}text"):
        words = "".join(text.itertext())
        yield NUMBER.sub("#", words), numbers(words), {"rtol": TOLERANCE}
    for panel in root.iterfind(".//{*}clipPath"):
        x, y, width, height = (float(panel[0].get(key)) for key in ("x", "y", "width", "height"))
        for clipped in root.iterfind(f".//*[@clip-path='url(#{panel.get('id')})']"):
            for shape in clipped.iter():
                places = numbers(" ".join(shape.get(key, "") for key in "dxy")).reshape(-1, 2)
                yield shape.get("style"), (places - (x, y)) / (width, height), {"atol": TOLERANCE}


def numbers(text):
    return np.array(NUMBER.findall(text), float)


def differences(made, shown):
    ours, theirs = list(drawn(made)), list(drawn(shown))
    if len(ours) != len(theirs):
        return [f"{len(ours)} elements, not {len(theirs)}"]
    return [
        f"{look} {values.round(3).tolist()}, not {other_look} {others.round(3).tolist()}"
        for (look, values, within), (other_look, others, _) in zip(ours, theirs, strict=True)
        if (look, values.shape) != (other_look, others.shape)
        or not np.allclose(values, others, **within)
    ]

"""How the output of examples and notebooks is kept and shown."""

from io import BytesIO

from PIL import Image


def shrunk(png: bytes) -> bytes:
    """The same picture with a palette of 256 colours, which takes about a third of the space."""
    picture = Image.open(BytesIO(png)).convert("RGB")
    # Of Pillow's methods this one keeps rare colours, such as those of a colour bar's ends.
    few = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    smaller = BytesIO()
    few.save(smaller, "png", optimize=True)
    return smaller.getvalue()


def printed(text: str) -> str:
    """The Markdown for what some code wrote."""
    return f"```{{.text .output}}\n{text.rstrip()}\n```"

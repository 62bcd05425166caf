"""Escaping users' names, so that no reader takes them for a format's own syntax."""

import re

# No numeric character references: lib3mf, the 3MF Consortium's own reader, refuses them.
_XML_ENTITIES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"} | dict.fromkeys("\t\n\r", " ")
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def encodable(text: str) -> str:
    """Replace what no Unicode format can hold: control codes, and bytes that were not valid UTF-8."""
    return _NOT_XML.sub("\ufffd", text)


def comment_text(text: str) -> str:
    """One line of ASCII, percent-encoded, for a comment in PLY, OBJ, OFF, STL or DXF."""
    line = re.sub(
        r"[^A-Za-z0-9 _.,()+-]",
        lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()),
        encodable(text),
    )
    # Some readers look for these words anywhere in a file, comments included.
    keywords = r"(?i)(?=end_header|texturefile|mtllib|usemtl|solid|vertex|facet)."
    return re.sub(keywords, lambda match: f"%{ord(match[0]):02X}", line)


def xml_text(text: str) -> str:
    """One line of text for an XML element or an attribute in double quotes."""
    return encodable(text).translate(_XML_ENTITIES)


def step_text(text: str) -> str:
    """A quoted ISO 10303-21 string. Anything but plain ASCII uses the standard's hexadecimal forms."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\X2\\{code:04X}\\X0\\" if code <= 0xFFFF else f"\\X4\\{code:08X}\\X0\\"

    return "'" + re.sub(r"[^A-Za-z0-9 _.:+-]", escape, encodable(text)) + "'"

"""Which columns hold coordinates, normals and colours: by name, by `--columns`, or by their values."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from surfrec.errors import SurfrecError
from surfrec.geometry.attributes import SCALAR, Attributes
from surfrec.io.read.metadata.attributes import attribute_name, kind_of, typed
from surfrec.io.read.raw import BLOCK_ROWS, Raw

# The index of the column that has each role: "x", "nx", "r", "class", or an attribute's "scalar intensity".
Roles = dict[str, int]

INTENSITY = f"{SCALAR} intensity"
GROUPS = {"points": ("x", "y", "z"), "normals": ("nx", "ny", "nz"), "colors": ("r", "g", "b")}
_SYNONYMS = {
    "x": "e east easting eastings rechtswert rechts ost este est lon long longitude",
    "y": "n north northing northings hochwert hoch nord norte lat latitude",
    "z": "h height elevation elev el alt altitude depth level rl hohe hoehe cota altura",
    "r": "red rot rouge rojo rf diffusered colorr colourr colorred colors0 rgb0",
    "g": "green grun gruen vert verde gf diffusegreen colorg colourg colorgreen colors1 rgb1",
    "b": "blue blau bleu azul bf diffuseblue colorb colourb colorblue colors2 rgb2",
    "class": "classification scalarclassification",
}
_AXIS_FORMS = "{a}coord {a}coordinate coord{a} coordinate{a} pos{a} {a}pos position{a} point{a} points{i}"
_AXIS_FORMS += " p{a} {a}m {a}mm {a}cm {a}ft {a}in {a}value cartesian{a} location{a}"
_NORMAL_FORMS = "normal{a} normals{a} norm{a} {a}normal {a}norm normals{i} vn{a} scalarn{a}"
_LOOSE = {word: role for role, words in _SYNONYMS.items() for word in words.split()}
for _index, _axis in enumerate("xyz"):
    _LOOSE |= dict.fromkeys(_AXIS_FORMS.format(a=_axis, i=_index).split(), _axis)
    _LOOSE |= dict.fromkeys(_NORMAL_FORMS.format(a=_axis, i=_index).split(), "n" + _axis)
_EXACT = {"x", "y", "z", "nx", "ny", "nz", "r", "g", "b", "class"}
_IGNORED = {"", "i", "a", "id", "skip", "alpha"}
# Patterns for names such as "Actual X" or "position[0]": an axis among words that mean a position.
_PLACE = (
    r"(?:points?|pts?|pos|position|coords?|coordinates?|xyz|loc|location|vertex|cartesian|world|global|local"
)
_PLACE += r"|field|cloud|scan|raw|actual|act|measured|meas|axis|in|[mck]?m|ft|\d)*"
_AXIS_NAME = (
    rf"({_PLACE})([xyz])({_PLACE})|({_PLACE}(?:xyz|points?|pos|position|coords?|coordinates?){_PLACE})([012])"
)


def plain_name(name: str) -> str:
    """A column's name without case, accents, punctuation or a bracketed unit."""
    name = re.sub(r"\((?!\d\))[^()]*\)|\[(?!\d\])[^\[\]]*\]", "", name[:200])
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def named_roles(names: Sequence[str]) -> Roles:
    """The roles that column names show. An incomplete triple has none; `x` beats `easting`."""
    plain = [plain_name(name) for name in names]
    found: Roles = {}
    for index, name in enumerate(plain):
        if name in _EXACT:
            found.setdefault(name, index)
    for index, name in sorted(enumerate(plain), key=lambda item: _is_last_resort(item[1])):
        if name in _LOOSE:
            found.setdefault(_LOOSE[name], index)
    if not {"x", "y", "z"} <= found.keys():
        found |= _matching_triple(plain)
    if "nx" not in found and {"i", "j", "k"} <= set(plain):  # as measuring machines call a normal
        found |= {role: plain.index(name) for role, name in zip(GROUPS["normals"], "ijk", strict=True)}
    for group in GROUPS.values():
        if not all(role in found for role in group):
            found = {role: index for role, index in found.items() if role not in group}
    return found


def _matching_triple(plain: Sequence[str]) -> Roles:
    """Roles for names that differ only in their axis, such as X1, Y1, Z1, if just one triple does."""
    triples: dict[tuple, Roles] = {}
    for index, name in enumerate(plain):
        if len(name) < 40 and (match := re.fullmatch(_AXIS_NAME, name)):
            axis = match[2] or "xyz"[int(match[5])]
            triples.setdefault((match[1], match[3], match[4]), {})[axis] = index
    whole = [roles for roles in triples.values() if len(roles) == 3]
    return whole[0] if len(whole) == 1 else {}


def with_attributes(roles: Roles, names: Sequence[str], types: Sequence[np.dtype | None]) -> Roles:
    """The roles, and one such as "scalar intensity" for each other column that is worth carrying."""
    roles = dict(roles)
    for index, (column, stored) in enumerate(zip(names, types, strict=False)):
        name = attribute_name(column)
        spare = index not in roles.values() and plain_name(name) not in _LOOSE
        if spare and stored is not None and (kind := kind_of(name, stored)):
            roles.setdefault(f"{kind} {name}", index)
    return roles


def _attributes(columns: Mapping[str, np.ndarray]) -> Attributes:
    """The attributes among columns that are keyed by role, such as "scalar intensity"."""
    parts = ((role.partition(" "), values) for role, values in columns.items())
    return {name: typed(np.asarray(values), kind) for (kind, _, name), values in parts if name}


def _is_last_resort(name: str) -> bool:
    """Whether a name such as "h" or "lon" is used only if no clearer one has its role."""
    return len(name) == 1 or name.startswith(("lon", "lat", "depth", "level"))


def given_roles(columns: str, width: int) -> Roles:
    """The roles in a `--columns` string such as "x,y,z,_,r,g,b" or "xyz_rgb"."""
    words = re.split(r"\s*[,;]\s*|\s+", columns.strip().lower())
    if len(words) == 1:
        words = re.findall("n[xyz]|.", words[0])
    roles: Roles = {}
    for index, word in enumerate(words):
        name = plain_name(word)
        if name in _IGNORED:
            continue
        if name == "intensity":
            roles[INTENSITY] = index
            continue
        if (role := name if name in _EXACT else _LOOSE.get(name)) is None:
            raise SurfrecError(
                f"--columns has {word!r}; use x, y, z, nx, ny, nz, r, g, b, class, intensity, or _ to skip"
            )
        if roles.setdefault(role, index) != index:
            raise SurfrecError(f"--columns names {role} twice")
    for kind, group in GROUPS.items():
        present = sum(role in roles for role in group)
        if present < 3 and (present or kind == "points"):
            raise SurfrecError(f"--columns needs all of {', '.join(group)}")
    if roles.get(INTENSITY, 0) >= width:
        del roles[INTENSITY]
    if max(roles.values()) >= width:
        raise SurfrecError(f"has {width} columns, but --columns names {len(words)}")
    return roles


def guessed_roles(sample: np.ndarray) -> tuple[Roles, tuple[str, ...]]:
    """Roles for the unnamed columns of an (n, width) sample, and notes on the guess. NaN is no number."""
    total = sample.shape[1]
    numeric = np.flatnonzero(np.isfinite(sample).any(0))
    if len(numeric) < 3:
        raise SurfrecError("has no three columns of finite numbers for x, y and z")
    sample, width = sample[:, numeric], len(numeric)
    starts = range(width - 2)
    first = int(width > 3 and _is_numbering(sample[:, 0], sample[:, 1:4]))
    roles = dict(zip("xyz", range(first, first + 3), strict=True))
    free = [start for start in starts if start >= first + 3]
    doubt = ""

    normal = next((start for start in free if _are_unit(sample[:, start : start + 3])), None)
    if normal is None and len(free) == 1 and _are_directions(sample[:, -3:]):
        normal, doubt = free[0], "they are not unit vectors"
    if normal is not None:
        roles |= zip(GROUPS["normals"], range(normal, normal + 3), strict=True)
        free = [start for start in free if abs(start - normal) >= 3]
        if np.nanmin(sample[:, normal : normal + 3]) >= 0:
            doubt = "they could be colours from 0 to 1"
    if fits := [start for start in free if _are_colors(sample[:, start : start + 3])]:
        # Red, green and blue rise and fall together, which intensity and alpha do less. PTS order,
        # with intensity first, settles a tie.
        color = max(fits, key=lambda start: (_likeness(sample[:, start : start + 3]), start))
        roles |= zip("rgb", range(color, color + 3), strict=True)
        if len(fits) > 1:
            doubt = "other columns could be the colours"
        elif np.nanmax(sample[:, color : color + 3]) <= 1:
            doubt = "the colours could be normals"
    roles = {role: int(numeric[index]) for role, index in roles.items()}
    if total == 3:
        return roles, ()
    names = {index: role for role, index in roles.items()}
    layout = ",".join(names.get(index, "_") for index in range(min(total, 20)))
    remark = f" ({doubt})" if doubt else ""
    return roles, (f"took the unnamed columns as {layout}{remark}; --columns overrules this",)


def _is_numbering(column: np.ndarray, rest: np.ndarray) -> bool:
    """Whether `column` counts the rows, as a surveyor's point numbers and pandas' index do."""
    steps = np.diff(column)
    if len(column) < 3 or (column % 1 != 0).any():
        return False
    if (rest % 1 > 0).any(0).all() and len(np.unique(column)) > 0.9 * len(column):
        return True  # distinct whole numbers, in any order, beside three measured ones
    if not (steps > 0).all():
        return False
    # A profile sampled at x = 0, 1, 2, ... looks the same, but does not spread along the next axis.
    return bool(np.median(steps) == 1 or len(column) >= 20) and bool((rest[1:, 0] != rest[0, 0]).any())


def _filled(triples: np.ndarray) -> np.ndarray:
    """Those of (n, 3) rows that are finite and not all zero."""
    return triples[np.isfinite(triples).all(1) & triples.any(1)]


def _are_unit(triples: np.ndarray) -> bool:
    lengths = np.linalg.norm(_filled(triples), axis=1)
    return bool(len(lengths) and np.mean(abs(lengths - 1) < 0.02) > 0.9)


def _are_directions(triples: np.ndarray) -> bool:
    return bool(np.count_nonzero((triples < 0).any(0) & (triples > 0).any(0)) >= 2)


def _are_colors(triples: np.ndarray) -> bool:
    values = _filled(triples)
    if not len(values) or values.min() < 0 or values.max() > 65535:
        return False
    if values.max() <= 1:
        return True
    # Return numbers and classes are small whole numbers too, but never fill a channel's range.
    return bool((values % 1 == 0).all() and np.median(values.max(0)) > 31) or bool(values.max() == 255)


def _likeness(triples: np.ndarray) -> float:
    """How much three columns vary together, as colours do: 0.5 to 1, or -1 if only some are constant."""
    values = _filled(triples)
    spread = values.std(0)
    if not spread.all():
        return 0.5 if not spread.any() else -1.0
    return max(0.5, round(float(np.corrcoef(values.T).min()), 2))


def from_columns(columns: Any, roles: Mapping[str, int], **extras: Any) -> Raw:
    """A block from `columns`, in which `columns[index]` is one column's values."""
    parts: dict[str, Any] = {
        kind: np.stack([columns[roles[role]] for role in group], axis=1)
        for kind, group in GROUPS.items()
        if group[0] in roles
    }
    if "class" in roles:
        parts["classes"] = np.array(columns[roles["class"]])
    return Raw(
        **parts, attributes=_attributes({role: columns[index] for role, index in roles.items()}), **extras
    )


def from_records(file: BinaryIO, record: np.dtype, count: int, roles: Mapping[str, int]) -> Raw:
    """The next `count` binary records, copied once: from a small buffer into their final arrays."""
    names = record.names or ()
    types = {"points": np.dtype(np.float64), "normals": np.dtype(np.float32)}
    parts: dict[str, Any] = {}
    targets: dict[str, np.ndarray] = {}
    for kind, group in GROUPS.items():
        if group[0] in roles:
            stored = np.result_type(*(record[roles[role]] for role in group))
            parts[kind] = np.empty((count, 3), types.get(kind, stored))
            targets |= dict(zip(group, parts[kind].T, strict=True))
    if "class" in roles:
        parts["classes"] = targets["class"] = np.empty(count, record[roles["class"]])
    targets |= {role: np.empty(count, record[index]) for role, index in roles.items() if " " in role}
    step = max(1, BLOCK_ROWS * 8 // record.itemsize)
    for start in range(0, count, step):
        size = min(step, count - start) * record.itemsize
        if len(data := file.read(size)) < size:
            raise SurfrecError("is cut short: it shrank while it was being read")
        records = np.frombuffer(data, record)
        for role, target in targets.items():
            target[start : start + step] = records[names[roles[role]]]
    return Raw(**parts, attributes=_attributes(targets))

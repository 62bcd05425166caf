"""The child's side. For each order it sends the numbers of the faces that it starts on, then the result."""

import faulthandler
import pickle
import sys
from collections.abc import Callable

from surfrec._runtime.child import own_output
from surfrec.cad.occt import exchange
from surfrec.cad.occt.messages import Order, ReadBack
from surfrec.cad.occt.shape import Builder

_STALL_SECONDS = 120  # for one step, plus a tenth of a second for each face


def serve() -> None:
    output = own_output()
    exchange.silence()
    while order := pickle.load(sys.stdin.buffer):

        def send(message: int | ReadBack | None, faces: int = len(order.brep.faces)) -> None:
            faulthandler.dump_traceback_later(_STALL_SECONDS + faces / 10, exit=True)
            pickle.dump(message, output, protocol=5)
            output.flush()

        send(_carry_out(order, send))
        faulthandler.cancel_dump_traceback_later()


def _carry_out(order: Order, announce: Callable[[int | None], None]) -> ReadBack:
    announce(None)
    builder = Builder(order.brep, order.gap, announce)
    faces = builder.faces()
    announce(None)
    whole = builder.whole(faces)
    source = {
        face: number for number, made in enumerate(faces) for face in map(hash, exchange.faces_of(made))
    }
    text = exchange.written(whole, order.unit)
    valid = exchange.is_valid(shape := exchange.read(text))
    written, read = exchange.faces_of(whole), exchange.faces_of(shape)
    if len(read) == len(written):
        written = [written[place] for place in exchange.places_among(read, written, order.gap)]
    sources = [source[hash(face)] for face in written]
    largest = 2 * max(face.area for face in order.brep.faces)
    found = exchange.inspected(shape, valid, order.deflection, largest)
    return ReadBack(text, valid, exchange.volumes(shape) if valid else [], found, sources)

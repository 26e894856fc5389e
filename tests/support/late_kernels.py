"""`python -m support.late_kernels MODE` prints, as JSON, what a hard run did and the kernels that it had to load."""

import json
import sys

import numpy as np
from numba.core.dispatcher import Dispatcher
from support.direct_films import half_plain_room, simulate, slam_for

from fgslam.simulator import paths, scenes


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("fgslam") and "simulator" not in name]
    kernels = {kernel for module in modules for kernel in vars(module).values() if isinstance(kernel, Dispatcher)}
    return {f"{kernel.__module__}.{kernel.__name__}{types}" for kernel in kernels for types in kernel.signatures}


def hard_frames(film):
    """A lap that closes a loop, black frames, a jump back that needs recovery, a turn on the spot, and plain walls."""
    frames = list(film)
    black = frames[0]._replace(image=np.zeros_like(frames[0].image))
    turn = simulate(film.scene, film.path[20] @ paths.chain(paths.still(3), paths.turn(5)), film.mode)
    plain = simulate(half_plain_room(), paths.loop(150)[20:60], film.mode)
    return [*frames, black, black, *frames[18:21], *turn, *[black] * 7, *plain]


def main(mode):
    film = simulate(scenes.room(), paths.loop(110, laps=1.15), mode)
    frames, slam = hard_frames(film), slam_for(film)
    prepared = signatures()
    for index, frame in enumerate(frames):
        slam.track(index / film.rate, *frame[1:])
    late = sorted(signatures() - prepared)
    json.dump({"prepared": len(prepared), "late": late, "summary": slam.finish().summary}, sys.stdout)


if __name__ == "__main__":
    main(sys.argv[1])

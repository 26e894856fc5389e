"""Large corrections of the map, which the bundles could not reach from where they are: similarities of keyframes."""

from __future__ import annotations

import gtsam
import numpy as np

from fgslam.mapping.backend import Backend
from fgslam.mapping.map import Anchor, Loop, Map

# Only the ratios matter: they say where a loop's error is most likely to have come from.
ROTATION_SIGMA, TRANSLATION_SIGMA, SCALE_SIGMA = 0.002, 0.002, 0.01  # radians, scene depths, relative
HELD_SIGMA = 1e-6


def correct(backend: Backend, loop: Loop, earlier_T_later: np.ndarray, scale: float) -> dict[int, float]:
    """Moves keyframes so that the loop's ends meet. Returns how much each was scaled."""
    backend.synchronise()
    if loop.merged:
        scales = _merge(backend, loop, earlier_T_later, scale)
    else:
        scales = _apply(backend, _spread(backend.map, loop, similarity(earlier_T_later, scale)))
    backend.rebuild()
    return scales


def _merge(backend: Backend, loop: Loop, earlier_T_later: np.ndarray, scale: float) -> dict[int, float]:
    map = backend.map
    earlier, later = map.keyframes[loop.earlier], map.keyframes[loop.later]
    old_S_new = similarity(earlier.pose @ earlier_T_later, scale).compose(similarity(later.pose).inverse())
    kept, moved = sorted((earlier.segment, later.segment), key=lambda segment: _rank(map.anchor_of(segment)))
    scales = transform(backend, moved, old_S_new if moved == later.segment else old_S_new.inverse())
    backend.remove_anchor(map.anchor_of(moved))
    for member in (*map.keyframes, *map.frames):
        if member.segment == moved:  # type: ignore[attr-defined]
            member.segment = kept  # type: ignore[attr-defined]
    return scales


def transform(backend: Backend, segment: int, new_S_old: gtsam.Similarity3) -> dict[int, float]:
    """Moves a whole segment in the map, which must be synchronised. Returns how much each keyframe was scaled."""
    members = {number: keyframe for number, keyframe in enumerate(backend.map.keyframes) if keyframe.segment == segment}
    return _apply(
        backend, {number: new_S_old.compose(similarity(keyframe.pose)) for number, keyframe in members.items()}
    )


def similarity(pose: np.ndarray, scale: float = 1.0) -> gtsam.Similarity3:
    """x -> scale R x + t."""
    return gtsam.Similarity3(gtsam.Rot3(pose[:3, :3]), pose[:3, 3] / scale, scale)


def _rank(anchor: Anchor) -> tuple[bool, int]:
    """A merged map keeps the frame of a segment that is in the user's frame, or else of the older one."""
    return anchor.holds_pose, anchor.keyframe


def _spread(map: Map, loop: Loop, earlier_S_later: gtsam.Similarity3) -> dict[int, gtsam.Similarity3]:
    """A pose graph over everything that ties keyframes together. With depth, the scale stays."""
    segment = map.keyframes[loop.later].segment
    start = {
        number: similarity(keyframe.pose)
        for number, keyframe in enumerate(map.keyframes)
        if keyframe.segment == segment
    }
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()

    def tie(first: int, second: int, measured: gtsam.Similarity3, stiffness: float = 1.0) -> None:
        translation = TRANSLATION_SIGMA / map.keyframes[second].inverse_depth
        sigmas = np.repeat([ROTATION_SIGMA, translation, SCALE_SIGMA if map.mode == "mono" else HELD_SIGMA], (3, 3, 1))
        graph.add(
            gtsam.BetweenFactorSimilarity3(
                first, second, measured, gtsam.noiseModel.Diagonal.Sigmas(sigmas / stiffness)
            )
        )

    for number, pose in start.items():
        values.insert(number, pose)
        keyframe = map.keyframes[number]
        for other in {*keyframe.views[1:], *(link.parent for link in keyframe.links)}:
            tie(other, number, start[other].between(pose))
    tie(loop.earlier, loop.later, earlier_S_later, stiffness=100.0)
    anchor = map.anchor_of(segment).keyframe
    graph.add(gtsam.PriorFactorSimilarity3(anchor, start[anchor], gtsam.noiseModel.Isotropic.Sigma(7, HELD_SIGMA)))
    solved = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    return {number: solved.atSimilarity3(number) if number != anchor else start[anchor] for number in start}


def _apply(backend: Backend, similarities: dict[int, gtsam.Similarity3]) -> dict[int, float]:
    scalable = backend.map.mode == "mono"
    scales = {number: float(moved.scale()) if scalable else 1.0 for number, moved in similarities.items()}
    poses = {
        number: gtsam.Pose3(moved.rotation(), moved.translation() * moved.scale()).matrix()
        for number, moved in similarities.items()
    }
    backend.move(poses, scales)
    return scales

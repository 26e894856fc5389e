"""Decides which frames become keyframes, and puts them in the map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fgslam.config import Config
from fgslam.factors.bundle import Bundle
from fgslam.factors.poses import inverse
from fgslam.frames import FrameRecord
from fgslam.frontend.descriptors import describe
from fgslam.frontend.tracker import Tracker
from fgslam.frontend.tracks import among, common
from fgslam.mapping import noise
from fgslam.mapping.attachment import Attachment
from fgslam.mapping.backend import WEAK_ROTATION_SIGMA, Backend
from fgslam.mapping.local_map import Known, LocalMap
from fgslam.mapping.map import ROW_BITS, Keyframe, Link, by_host, hosts_of, landmark_ids
from fgslam.profile import Profile
from fgslam.tracking.refinding import refind
from fgslam.tracking.state import Sight, State

KEPT_SHARE = 0.6  # with fewer of the local map's landmarks in sight, it is gathered anew
COVERED_SHARE = 0.45  # with fewer than this share of the nearest keyframe's, the view is a new one
PLENTY_MATURE, FEW_MATURE = 80, 5  # between these, one camera watches how many measured depths it has left
FORWARD_PARALLAX, TURN_PARALLAX = 0.5, 0.2  # what a step ahead and a turn count for, against a step aside
LOOKED_UP = 3  # the nearest keyframes, whose landmarks are looked for
RECENT = 60  # keyframes
MAX_HOSTS, MIN_HOST_SHARE = 7, 0.02
MIN_COVERING = 15  # with fewer measured landmarks in common, no bundle covers the step
WELL_COVERING = 50
MIN_HEADING_PARALLAX = 0.005
SCALE_DOUBT = 0.6  # of a step that one camera measured against guessed depths
MIN_NOISE_RATE = 0.15


@dataclass
class Keyframer:
    backend: Backend
    config: Config
    profile: Profile
    frozen: bool = False
    """Whether the map is only read."""

    def advance(self, state: State, frame: FrameRecord) -> State:
        """Leaves the state as it is, moves its local map along, or makes the frame a keyframe."""
        step = inverse(state.local.reference_T_centre) @ state.attachment.reference_T_frame
        near = _parallax(step[None], state.local.inverse_depth)[0] < self.config.keyframe_parallax
        covering = COVERED_SHARE * len(self.backend.map.keyframes[state.local.reference].seen)
        kept = len(state.known.tracks) >= KEPT_SHARE * max(len(state.local.known.tracks), covering)
        if near and kept and self._holds_scale(state.known.landmarks, state.local.known.landmarks):
            return state
        with self.profile("refinding"):
            map, pose = self.backend.map, state.pose(self.backend)
            state = self._with_refound(state, pose)
            state = state.knowing_only(known := self._worth_observing(state.known))
            neighbours = sorted({state.local.reference, *map.neighbours(known.landmarks)})
            parallax = _parallax(inverse(pose) @ self.backend.poses(neighbours), state.local.inverse_depth)
            nearest = neighbours[int(parallax.argmin())]
            seen = map.keyframes[nearest].seen
            covered = len(known.tracks) >= COVERED_SHARE * len(seen) and self._holds_scale(known.landmarks, seen)
            if self.frozen or (covered and parallax.min() < self.config.keyframe_parallax):
                return state.recentred(self.backend, nearest, state.known)
        state = self._without_full_bundles(state)
        # Hosting can wait for the next frame, which evens out the latency. Edges need this frame's colours.
        state = self._add(state, frame, self._link(state))
        return self.host(state) if self.config.photometric == "always" else state

    def secure(self, last: State, now: State | None) -> State | None:
        """Makes a keyframe of the last posed frame, if one camera's scale is not otherwise handed on from there."""
        map = self.backend.map
        if map.mode != "mono" or self.frozen or (now and map.count_mature(now.known.landmarks) >= MIN_COVERING):
            return None
        frame = next(frame for frame in reversed(map.frames) if frame.attachment)
        if frame.keyframe or map.count_mature(last.known.landmarks) < MIN_COVERING:
            return None
        return self.insert(last, frame, self._link(replace(last, attachment=frame.attachment)))

    def found(self, frame: FrameRecord, sight: Sight, segment: int) -> State:
        """Starts a segment, whose frame is that of the physical camera here."""
        number = self.backend.add_keyframe(Keyframe(frame.index, frame.time, segment, self.backend.map.camera_T_ideal))
        state = self._host(number, frame.time, sight, Known.none(), np.zeros(6))
        frame.keyframe = True
        frame.pose_at(state.attachment, segment, len(state.known.tracks))
        return state

    def insert(self, state: State, frame: FrameRecord, link: Link) -> State:
        """Adds the frame as a keyframe that observes the state's landmarks and hosts new ones."""
        return self.host(self._add(state, frame, link))

    def host(self, state: State) -> State:
        """Completes the keyframe that was made of the state's frame."""
        assert state.unhosted is not None
        return self._host(state.unhosted, state.time, state.sight, state.known, state.velocity)

    def _add(self, state: State, frame: FrameRecord, link: Link) -> State:
        with self.profile("bundles"):
            parent = self.backend.map.keyframes[link.parent]
            keyframe = Keyframe(
                frame.index,
                frame.time,
                parent.segment,
                state.pose(self.backend),
                parent.inverse_depth,
                [link],
                state.velocity,
            )
            number = self.backend.add_keyframe(keyframe)
            self.backend.observe(number, state.known.landmarks, state.sight.tracks.of(state.known.tracks))
        with self.profile("isam2"):
            self.backend.update()
        frame.keyframe = True
        frame.pose_at(Attachment(number), keyframe.segment, frame.tracks or len(state.known.tracks))
        return replace(state, unhosted=number)

    def _host(self, number: int, time: float, sight: Sight, known: Known, velocity: np.ndarray) -> State:
        """Ends the tracks that are outliers or long enough, and gives the keyframe a landmark for each new track."""
        backend, keyframe = self.backend, self.backend.map.keyframes[number]
        with self.profile("bundles"):
            fits, lasting = [], np.ones(len(known.tracks), bool)
            for host, where, rows in by_host(known.landmarks):
                fit = backend.refit(host, rows, derivatives=1)
                # Lifetimes differ, so that bundles overlap and one camera's scale is handed on.
                lifetime = self.config.track_length + rows % self.config.track_length
                lasting[where] = ~backend.prune(host, rows, fit) & (
                    len(backend.map.keyframes[host].views) % lifetime > 0
                )
                fits.append(fit)
            rate = min(1.0, max(MIN_NOISE_RATE, 2 / (1 + number)))
            backend.map.noise = noise.improved(backend.map.noise, fits, backend.map.camera.focal, rate)
        with self.profile("detection"):
            sight = sight.without(known.tracks[~lasting]).replenished()
            new = np.flatnonzero(~among(sight.tracks.ids, known.tracks[lasting]))
        with self.profile("bundles"):
            old = LocalMap.gather(backend, number, backend.pose(number), known, fits).keeping(lasting)
            self._give_landmarks(keyframe, number, sight, new, old)
            born = Known(sight.tracks.ids[new], landmark_ids(number, np.arange(len(new))))
            local = old.joined(LocalMap.gather(backend, number, backend.pose(number), born))
        known = local.known.rows(common(sight.tracks.ids, local.known.tracks)[1])
        keyframe.seen = known.landmarks
        if isinstance(sight, Tracker):
            with self.profile("places"):
                keyframe.descriptors = describe(sight.view.pyramid.levels, sight.tracks.of(known.tracks).pixels)
        return State(time, sight, local, Attachment(number), known, velocity)

    def _give_landmarks(self, keyframe: Keyframe, number: int, sight: Sight, new: np.ndarray, old: LocalMap) -> None:
        camera, tracks = self.backend.map.camera, sight.tracks[new]
        measurements, deep = camera.normalize(tracks.measurements), tracks.has_disparity
        points = measurements / (1.0, 1.0, camera.baseline or 1.0)
        inverse_depths = np.append(old.points[:, 2], points[deep, 2])
        if (inverse_depths > 0).any():
            keyframe.inverse_depth = float(np.median(inverse_depths[inverse_depths > 0]))
        points[~deep, 2] = keyframe.inverse_depth
        trust = np.ones((len(new), 1))
        keyframe.bundle = Bundle(
            points,
            measurements[:, None].copy(),
            tracks.weights[:, None].copy(),
            trust,
            keyframe.velocity[None].copy(),
            camera.baseline,
        )
        keyframe.views, keyframe.mature = [number], deep
        keyframe.patches = sight.templates[new] if isinstance(sight, Tracker) else None

    def _holds_scale(self, landmarks: np.ndarray, earlier: np.ndarray) -> bool:
        """One camera's scale passes only through landmarks that three keyframes see, and those leave the view first."""
        map = self.backend.map
        if map.mode != "mono" or (now := map.count_mature(landmarks)) >= PLENTY_MATURE:
            return True
        return now < FEW_MATURE or now >= KEPT_SHARE * map.count_mature(earlier)

    def _with_refound(self, state: State, pose: np.ndarray) -> State:
        """Looks for the landmarks of the nearest keyframes, among those that cannot have drifted far from this one."""
        if not isinstance(state.sight, Tracker):
            return state
        map, reference = self.backend.map, state.local.reference
        numbers = {*self._workspace(reference), *state.local.others, *map.neighbours(map.keyframes[reference].seen)}
        close = [map.keyframes[number] for number in sorted(numbers)]
        parallax = _parallax(inverse(pose) @ np.array([keyframe.pose for keyframe in close]), state.local.inverse_depth)
        seen = np.unique(np.concatenate([close[row].seen for row in np.argsort(parallax)[:LOOKED_UP]]))
        tracker, found = refind(self.backend, state.sight, pose, seen[~among(seen, state.local.known.landmarks)])
        return replace(state, sight=tracker, known=state.known.joined(found))

    def _workspace(self, reference: int) -> list[int]:
        """The keyframes since the camera last looked elsewhere. To come back from there is to close a loop."""
        keyframes, numbers = self.backend.map.keyframes, []
        for number in range(reference, max(-1, reference - RECENT), -1):
            other, own = keyframes[number], keyframes[reference]
            if other.segment != own.segment or other.pose[:3, 2] @ own.pose[:3, 2] < 0:
                break
            numbers.append(number)
        return numbers

    def _worth_observing(self, known: Known) -> Known:
        """Each bundle that is extended is linearised again, so only those that gain most for their size are."""
        hosts, which, counts = np.unique(known.landmarks >> ROW_BITS, return_inverse=True, return_counts=True)
        worth = counts / [len(self.backend.map.keyframes[host].views) + MAX_HOSTS for host in hosts]
        chosen = np.zeros(len(hosts), bool)
        chosen[np.argsort(-worth, kind="stable")[:MAX_HOSTS]] = True
        return known.rows((chosen & (counts >= MIN_HOST_SHARE * len(which)))[which])

    def _without_full_bundles(self, state: State) -> State:
        """A bundle costs the cube of its views, so one that has many takes another only if the keyframe needs it."""
        map, landmarks = self.backend.map, state.known.landmarks
        full = [host for host in hosts_of(landmarks) if len(map.keyframes[host].views) >= 2 * self.config.track_length]
        rest = state.known.rows(~among(landmarks >> ROW_BITS, np.array(full)))
        return state.knowing_only(rest) if full and map.count_mature(rest.landmarks) >= WELL_COVERING else state

    def _link(self, state: State) -> Link:
        """The motion comes from the same pixels as the bundles, so it is a weak prior wherever they cover the step."""
        map, attachment = self.backend.map, state.attachment
        motion, step = attachment.reference_T_frame, attachment.reference_T_frame[:3, 3]
        if map.count_mature(state.known.landmarks) < MIN_COVERING:
            covariance = attachment.noise.copy()
            if map.mode == "mono":  # on every axis: a tight one would pin the scale through the bundles' heading
                covariance[3:, 3:] += SCALE_DOUBT**2 * (step @ step) * np.eye(3)
            return Link(attachment.reference, motion, covariance)
        length, depth = float(np.linalg.norm(step)), 1 / state.local.inverse_depth
        if map.mode == "mono" and length > MIN_HEADING_PARALLAX * depth:
            return Link(attachment.reference, motion, None)
        sigmas = np.repeat([WEAK_ROTATION_SIGMA, length + WEAK_ROTATION_SIGMA * depth], 3)
        return Link(attachment.reference, motion, np.diag(sigmas**2))


def _parallax(steps: np.ndarray, inverse_depth: float) -> np.ndarray:
    """Roughly how much each relative pose (N, 4, 4) changes the view, in radians."""
    turn = np.arccos(np.clip((np.einsum("nii->n", steps) - 2) / 2, -1.0, 1.0))
    return inverse_depth * np.linalg.norm(steps[:, :3, 3] * (1.0, 1.0, FORWARD_PARALLAX), axis=1) + TURN_PARALLAX * turn

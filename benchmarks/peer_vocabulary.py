"""A vocabulary tree for ORB-SLAM3, whose Python package comes without one.

It is k-means, level by level, on the ORB descriptors of the very recordings that are compared, with inverse document
frequencies as weights. It has a tenth of the words of the authors' own at most: say so beside the peer's figures.
"""

from __future__ import annotations

import hashlib
import math
import sys
from collections import deque
from pathlib import Path

import cv2
import numpy as np
from harness import Case

CACHE = Path.home() / ".cache" / "fgslam-peers"
FAN_OUT, LEVELS = 10, 5
STATED_LEVELS = 6  # as in the authors' file, because the peer counts upwards from this to group features for matching
IMAGES_PER_RECORDING, FEATURES_PER_IMAGE = 80, 1500
FITTED_DESCRIPTORS, ITERATIONS = 10_000, 8  # of one node's k-means


def cached_vocabulary(cases: list[Case]) -> Path:
    cases = list({case.path: case._replace(mode="mono") for case in cases}.values())
    file = CACHE / f"vocabulary-{hashlib.sha256(repr(cases).encode()).hexdigest()[:12]}.txt"
    if not file.exists():
        print(f"training {file}", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(".part")
        partial.write_text("\n".join(_tree(_descriptors(cases))))  # the peer takes a final newline for one more node
        partial.replace(file)
    return file


def _descriptors(cases: list[Case]) -> list[np.ndarray]:
    """(N, 32) bytes for each sampled image that has corners."""
    orb, recordings = cv2.ORB_create(FEATURES_PER_IMAGE), [case.open() for case in cases]
    frames = (frame for one in recordings for frame in one.sample(IMAGES_PER_RECORDING, one.count or 1))
    return [found for frame in frames if (found := orb.detectAndCompute(frame.image, None)[1]) is not None]


def _tree(per_image: list[np.ndarray]) -> list[str]:
    """The lines of a DBoW2 text file. A node's number is that of its line: parent, is a word, 32 bytes, weight."""
    descriptors = np.concatenate(per_image)
    images = np.concatenate([np.full(len(found), number) for number, found in enumerate(per_image)])
    lines, waiting = [f"{FAN_OUT} {STATED_LEVELS} 0 0"], deque([(0, 1, np.arange(len(descriptors)))])
    cv2.setRNGSeed(0)
    while waiting:
        parent, level, rows = waiting.popleft()
        for centre, chosen in _split(descriptors[rows]):
            own = rows[chosen]
            is_word = level == LEVELS or len(own) <= FAN_OUT
            if not is_word:
                waiting.append((len(lines), level + 1, own))
            rarity = is_word * math.log(len(per_image) / len(np.unique(images[own])))
            lines.append(" ".join(map(str, [parent, int(is_word), *centre.tolist(), round(rarity, 5)])))
    return lines


def _split(descriptors: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Binary centres, each with the mask of the descriptors that are nearest to it."""
    sample = np.unpackbits(descriptors[:: math.ceil(len(descriptors) / FITTED_DESCRIPTORS)], axis=1)
    stop = (cv2.TERM_CRITERIA_MAX_ITER, ITERATIONS, 0)
    means = cv2.kmeans(np.float32(sample), FAN_OUT, None, stop, 1, cv2.KMEANS_PP_CENTERS)[2]
    centres = np.packbits(means > 0.5, axis=1)
    nearest = np.argmin([np.bitwise_count(descriptors ^ centre).sum(axis=1) for centre in centres], axis=0)
    return [(centres[number], nearest == number) for number in np.unique(nearest)]

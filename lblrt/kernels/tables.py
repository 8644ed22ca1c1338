"""Sums of tabulated values over a block. Lanes run over wavenumbers."""

import numpy as np

from lblrt.kernels.vectors.jit import kernel
from lblrt.kernels.vectors.lanes import (
    WIDTH,
    add_to,
    all_below,
    double,
    if_below,
    lane_numbers,
    lane_sum,
    like,
    load,
    maximum,
    minimum,
    store,
    transpose,
)
from lblrt_base.model import Array


@kernel
def add_interpolated(nodes: Array, values: Array, first: int, depth: Array) -> None:
    """Add optical depths that are linear between nodes to the block that starts at point ``first``.

    nodes: (node,), int64, ascending points; the first and last lie outside the block and stand for zero
    values: (node, layer)
    depth: (vector, layer, 16)
    """
    node = 1
    for vector in range(len(depth)):
        start, out = first + vector * WIDTH, depth[vector]
        while node + 1 < len(nodes) and nodes[node + 1] <= start:
            node += 1
        for near in range(node, len(nodes) - 1):
            if nodes[near - 1] >= start + WIDTH - 1:
                break
            x = like(lane_numbers(), load(out, 0)) + np.float64(start - nodes[near])
            rise, fall = x * (1 / (nodes[near] - nodes[near - 1])), x * (1 / (nodes[near] - nodes[near + 1]))
            hat = maximum(1.0 + minimum(rise, fall), 0.0)
            for layer in range(len(out)):
                add_to(out, layer, hat * values[near, layer])


@kernel
def add_scaled(values: Array, scales: Array, depth: Array, overwrite: bool) -> None:
    """Add kept optical depths to a block's, each layer with its own factor; or put them in its place.

    values, depth: (vector, layer, 16)
    scales: (layer,)
    """
    for vector in range(len(depth)):
        source, out = values[vector], depth[vector]
        for layer in range(len(out)):
            if overwrite:
                store(out, layer, load(source, layer) * scales[layer])
            else:
                add_to(out, layer, load(source, layer) * scales[layer])


@kernel
def clip_at_zero(depths: Array) -> None:
    """Where an optical depth is negative, make it and its derivatives zero.

    depths: (field, vector × layer, 16), with the optical depth first
    """
    values = depths[0]
    for index in range(len(values)):
        depth = load(values, index)
        if not all_below(-depth, 1e-45):
            for field in range(len(depths)):
                store(depths[field], index, if_below(depth, 0.0, 0.0, load(depths[field], index)))


@kernel
def weigh(weights: Array, spans: Array, first: int, count: int, values: Array, stride: int, out: Array) -> None:
    """Sum each row of a block under each channel's weights.

    weights: (vector, 16), the channels' stretches one after another
    spans: (channel, 3), int64: first and end vector of the grid, and the row of ``weights`` for grid vector 0
    first, count: the block's vectors in the grid
    values: (row × stride, 16)
    out: (row, channel)
    """
    for row in range(len(out)):
        origin = row * stride - first
        for channel in range(len(spans)):
            total = double(0.0)
            for vector in range(max(first, spans[channel, 0]), min(first + count, spans[channel, 1])):
                total += load(weights, spans[channel, 2] + vector) * load(values, origin + vector)
            out[row, channel] = lane_sum(total)


@kernel
def weigh_rows(weights: Array, spans: Array, first: int, values: Array, stride: int, work: Array, out: Array) -> None:
    """`weigh` for narrow channels, where adding up the lanes of each sum would cost most. Here lanes run over rows.

    work: ((vector of the block + 1) × 16, 16), scratch
    out: (channel, group of 16 rows, 16)
    """
    rows, count = len(values) // stride, len(work) // WIDTH - 1
    tile = work[count * WIDTH :]
    for group in range(out.shape[1]):
        for vector in range(count):
            for lane in range(WIDTH):
                store(tile, lane, load(values, min(group * WIDTH + lane, rows - 1) * stride + vector))
            transpose(tile, 0, work[vector * WIDTH :])
        for channel in range(len(spans)):
            total = like(0.0, load(work, 0))
            for vector in range(max(first, spans[channel, 0]), min(first + count, spans[channel, 1])):
                shares, point = weights[spans[channel, 2] + vector], (vector - first) * WIDTH
                for lane in range(WIDTH):
                    total += load(work, point + lane) * shares[lane]
            store(out[channel], group, total)

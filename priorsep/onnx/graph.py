"""The ONNX file: a loop that separates a waveform chunk by chunk, as `Separator.stream` does."""

import json
import logging
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import torch

from priorsep.errors import UserError
from priorsep.files import atomic
from priorsep.models import SourceModel
from priorsep.onnx.chunk import Chunk
from priorsep.separator import chunking
from priorsep.solvers import Solver, build_solver
from priorsep.solvers.choosing import own_solver

if TYPE_CHECKING:
    import onnx

FORMAT = 1
OPSET = 18
#: The separation's own nodes go between `chunk` and `separated`. A chunk's start fades in over the
#: `tail` of the one before, and the last chunk takes all that is left.
LOOP = """
<ir_version: 8, opset_import: ["" : {opset}]>
priorsep (float[channel, time] waveform) => (float[{sources}, channel, time] stems) <
    int64[1] zero = {{0}}, int64[1] one = {{1}}, int64[1] last = {{-1}},
    int64[1] size = {{{size}}}, int64[1] stride = {{{stride}}}, int64[1] longest = {{{longest}}},
    int64[3] no_samples = {{1, 1, 0}}
> {{
    length = Shape <start = 1> (waveform)
    excess = Sub(length, longest)
    rounding = Sub(stride, one)
    rounded = Add(excess, rounding)
    fitting = Div(rounded, stride)
    whole = Max(fitting, zero)
    counts = Add(whole, one)
    count = Squeeze(counts)
    no_pieces = SequenceEmpty()
    no_tail = ConstantOfShape(no_samples)
    pieces, final_tail = Loop(count, , no_pieces, no_tail) <body = each_chunk (
        int64 number, bool going, seq(float[?, ?, ?]) done, float[?, ?, ?] tail
    ) => (bool still_going, seq(float[?, ?, ?]) more_done, float[?, ?, ?] next_tail) {{
        still_going = Identity(going)
        is_whole = Less(number, whole)
        start = Mul(number, stride)
        whole_stop = Add(start, size)
        stop = Where(is_whole, whole_stop, length)
        chunk = Slice(waveform, start, stop, last)
        shared = Shape <start = 2> (tail)
        kept = Where(is_whole, stride, length)
        head = Slice(separated, zero, shared, last)
        weights = Slice(fade, zero, shared)
        step = Sub(head, tail)
        faded_step = Mul(step, weights)
        faded = Add(tail, faded_step)
        middle = Slice(separated, shared, kept, last)
        piece = Concat <axis = 2> (faded, middle)
        more_done = SequenceInsert(done, piece)
        next_tail = Slice(separated, kept, length, last)
    }}>
    stems = ConcatFromSequence <axis = 2> (pieces)
}}
"""


def _traced(solver: Solver) -> "onnx.GraphProto":
    """Return the graph of one chunk, in which every name starts with `net/`."""
    import onnx
    from onnxscript import optimizer

    free = torch.export.Dim.DYNAMIC
    example = torch.zeros(2, 2**17 + 1)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with torch.no_grad(), warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            Chunk(solver).eval(),
            (example,),
            dynamic_shapes=({0: free, 1: free},),
            opset_version=OPSET,
            dynamo=True,
            optimize=False,  # It would take the small constants that guard divisions for zeros.
            verbose=False,
        )
    assert program is not None
    optimizer.fold_constants(program.model)
    optimizer.remove_unused_nodes(program.model)
    graph = onnx.compose.add_prefix_graph(program.model_proto.graph, "net/")
    for node in graph.node:  # It holds stack traces, with this computer's paths.
        del node.metadata_props[:]
    return graph


def _looped(inner: "onnx.GraphProto", solver: Solver) -> "onnx.ModelProto":
    import onnx

    size, overlap = chunking(solver, solver.sample_rate)
    numbers = {"size": size, "stride": size - overlap, "longest": size + size // 2}
    model = onnx.parser.parse_model(
        LOOP.format(opset=OPSET, sources=len(solver.sources), **numbers)
    )
    fade = torch.sin(torch.pi / 2 * (torch.arange(overlap) + 0.5) / overlap).square()
    model.graph.initializer.append(onnx.numpy_helper.from_array(fade.numpy(), "fade"))
    model.graph.initializer.extend(inner.initializer)
    body = next(node for node in model.graph.node if node.op_type == "Loop").attribute[0].g
    nodes = list(body.node)
    place = 1 + [node.output[0] for node in nodes].index("chunk")
    nodes[place:place] = [
        onnx.helper.make_node("Identity", ["chunk"], [inner.input[0].name]),
        *inner.node,
        onnx.helper.make_node("Identity", [inner.output[0].name], ["separated"]),
    ]
    del body.node[:]
    body.node.extend(nodes)
    return model


def export_onnx(model: SourceModel, path: Path) -> None:
    """Write a graph from float32 (channel, time) at the model's rate to (source, channel, time)."""
    if own_solver(model) not in ("encoder", "softmax"):
        raise UserError(
            f"a {model.family} model does not separate in one pass, so it has no ONNX graph; "
            "export it as .safetensors"
        )
    if not (find_spec("onnx") and find_spec("onnxscript")):
        raise UserError("ONNX needs onnx and onnxscript; run: pip install 'priorsep[onnx]'")
    import onnx

    solver = build_solver([model.freeze()])
    graph = _looped(_traced(solver), solver)
    facts = {"format": FORMAT, "sources": solver.sources, "sample_rate": solver.sample_rate}
    onnx.helper.set_model_props(graph, {key: json.dumps(value) for key, value in facts.items()})
    with atomic(path) as partial:
        partial.write_bytes(graph.SerializeToString())

"""Compile for an A100 without a device, and count the steps of XLA's final schedule."""

import re
import tempfile
from collections import Counter
from pathlib import Path

import jax
from jax.experimental import topologies

_SPEC = (Path(__file__).parent / "a100.txtpb").read_text()
_DEVICE = topologies.get_topology_desc(
    platform="cuda", topology="1x1x1", target_config=_SPEC
).devices[0]


def on_gpu(*shape, dtype="float32"):
    """A stand-in argument for `jitted.lower`."""
    return jax.ShapeDtypeStruct(shape, dtype, sharding=jax.sharding.SingleDeviceSharding(_DEVICE))


def schedule(lowered):
    """ops: kernels and copies, as executed. waits: places where the host blocks on the device.

    A loop of unknown length is such a place; its body counts once, so `ops` is then a lower bound.
    """
    with tempfile.TemporaryDirectory() as folder:
        compiled = lowered.compile({"xla_dump_to": folder})
        hlo, names, steps = (
            sorted(Path(folder).glob(f"*{end}.txt"))[-1].read_text()
            for end in (
                "gpu_after_optimizations",
                "thunk_metadata",
                "thunk_sequence_after_thunk_passes",
            )
        )
    name_of = {
        i: name for name, i in re.findall(r'profile_annotation: "([^"]*)"\s+thunk_id: (\d+)', names)
    }
    trips = dict(re.findall(r'%(\S+) = .* while\(.*known_trip_count":\{"n":"(\d+)"', hlo))
    total = _count(_tree(steps, name_of), trips, False)
    return {
        "ops": total["ops"],
        "waits": total["waits"],
        "temp_mb": compiled.memory_analysis().temp_size_in_bytes >> 20,
    }


def _tree(steps, name_of):
    stack = [{"kind": "root", "indent": -1, "parts": [[]]}]
    for line in steps.splitlines():
        if step := re.match(r"( *)(\d+): (k\w+)", line):
            node = {
                "kind": step[3],
                "indent": len(step[1]),
                "name": name_of.get(str(int(step[2]))),
                "parts": [[]],
            }
            while stack[-1]["indent"] >= node["indent"]:
                stack.pop()
            stack[-1]["parts"][-1].append(node)
            stack.append(node)
        elif part := re.match(r"\s*(body|true_branch|branch_[1-9]\d*):", line):
            owner = "kWhile" if part[1] == "body" else "kConditional"
            while not (stack[-1]["kind"] == owner and len(stack[-1]["parts"]) == 1):
                stack.pop()
            stack[-1]["parts"].append([])
    return stack[0]["parts"][0]


def _count(nodes, trips, in_graph):
    total = Counter()
    for node in nodes:
        parts = [
            _count(part, trips, in_graph or node["kind"] == "kCommandBuffer")
            for part in node["parts"]
        ]
        if node["kind"] == "kWhile":
            total["waits"] += node["name"] not in trips and not in_graph
            total.update(
                {key: value * int(trips.get(node["name"], 1)) for key, value in parts[1].items()}
            )
        elif node["kind"] == "kConditional":
            total["waits"] += not in_graph
            total.update(min(parts, key=lambda part: part["ops"]))
        else:
            total.update(parts[0] if node["parts"][0] else {"ops": 1})
    return total

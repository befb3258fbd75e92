"""scripts/bench [SECTION...]: print the figures, as Markdown tables."""
import sys

from . import (backing, capacity, chart, deep, disks, instructions, memory,
               parts, proactive, recovery, speed, swap)

USUAL = {"memory": memory.memory, "chains": memory.chains,
         "speed": speed.speed}
SECTIONS = {
    **USUAL, "holes": memory.holes, "empty": memory.empty_device,
    "state": speed.state, "backing": backing.backing,
    "inprocess": parts.inprocess, "allocators": parts.allocators,
    "capacity": capacity.capacity, "reach": capacity.reach,
    "reclaim": parts.reclaim, "faults": swap.faults,
    "paging": instructions.paging, "program": instructions.program,
    "idle": proactive.idle, "restless": proactive.restless,
    "wake": proactive.wake,
    "deep": deep.deep, "codecs": deep.codecs,
    "full": disks.full, "logging": disks.logging,
    "recovery": recovery.recovery,
}

names = list(SECTIONS) if sys.argv[1:] == ["all"] else sys.argv[1:] or USUAL
if not set(names) <= set(SECTIONS):
    sys.exit(f"usage: scripts/bench [all | {' | '.join(SECTIONS)}]...")
results = {}
for name in names:
    print(f"\n## {name}", flush=True)
    results[name] = SECTIONS[name]()
if "memory" in results and "speed" in results:
    print(f"\nChart: {chart.draw(results['memory'], results['speed'])}")
